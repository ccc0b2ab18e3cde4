"""The recommended estimator, its validation and its uncertainty."""

"""The paper's identification, with a fast search for the same global minimum."""

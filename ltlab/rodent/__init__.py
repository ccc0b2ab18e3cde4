"""The paper's study of rat prefrontal (PFC) and auditory (A1) cortex, from the spikes on."""

from ltlab.rodent._simulated import SimulatedExperiment, simulated_experiment
from ltlab.rodent._study import Study, study

__all__ = ["SimulatedExperiment", "Study", "simulated_experiment", "study"]

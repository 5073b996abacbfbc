"""The technician's side: training, evaluation, the simulated patient and the virtual board."""

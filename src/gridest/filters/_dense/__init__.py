"""What the dense filters share: a state vector, dynamics, and the shell around an update."""

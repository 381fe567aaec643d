"""How a reading comes from `z = A x + B c`.

A user describes an instrument, such as `Quantized`. That makes a `Sensor` of the readings, which
says what each of them tells of z. The engine's `Likelihood` adds the noise and the wrong readings,
learns both, and offers solvers a Gaussian `StandIn` for itself. All of it works on the host, in
double precision, on arrays (signals, channels, readings).
"""

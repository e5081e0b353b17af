"""First guesses: amplitudes, shapes of continua, and knots. Start with `amplitudes`."""

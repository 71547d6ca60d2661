"""From raw samples to every tag's value at every moment, and from counts to pulses."""

"""A real-time software-defined transceiver for optical wireless labs."""

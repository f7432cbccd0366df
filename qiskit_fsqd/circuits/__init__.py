"""Instructions, reading and simulating circuits, and time evolution."""

"""Lines that have a width: damped, sweeping or spread."""

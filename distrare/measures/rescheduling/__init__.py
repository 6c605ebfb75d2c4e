"""What all tilts of general times share: clocks that are drawn again when their tilt changes."""

"""What a fit holds, and its summary."""

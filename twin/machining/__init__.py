"""What happens at the cutting edge."""

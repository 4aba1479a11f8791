"""What a field remembers of its transforms, and how much of that still holds."""

"""Where the light of a frame lies, in position and in frequency."""

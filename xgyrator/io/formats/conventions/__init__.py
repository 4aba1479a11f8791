"""What writers mean by their metadata, where several formats share it."""

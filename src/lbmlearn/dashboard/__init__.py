"""What talks to a Weights & Biases server: uploading offline runs, and saving the workspace."""

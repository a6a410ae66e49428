"""3D surveys and models, and fences of sections."""

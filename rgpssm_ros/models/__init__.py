"""What is known of a plant: its transition, its measurement and the learned function's inputs."""

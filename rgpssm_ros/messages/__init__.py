"""Message fields to named samples and back, without rclpy."""

"""A lab's own recordings (`dataset=files`): finding, reading, cutting and checking them."""

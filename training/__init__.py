"""Generated shapes and sensors, and one script for each fitted model. The library never imports this."""

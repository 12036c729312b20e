"""From images to features: tracked patches, straight lines, and the lines' Manhattan frame."""

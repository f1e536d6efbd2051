"""What a folder of depth images holds, told from its files: frames, camera, units and truth."""

"""Each command's options. Nothing here imports anything heavy, so that help is instant."""

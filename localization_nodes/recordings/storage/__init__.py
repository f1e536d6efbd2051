"""The files inside a bag, whole or cut off: topics and serialized messages."""

"""Channels between parties: frames, ZeroMQ, keys and the relay."""

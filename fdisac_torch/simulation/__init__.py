"""Scenes, rays, the OFDM slot, users and self-interference."""

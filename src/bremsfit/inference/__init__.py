"""Electron models, pile-up, the likelihood and the two ways to fit."""

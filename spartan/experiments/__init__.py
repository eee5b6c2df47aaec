"""The tables and experiments of Elogne and Hristopulos's paper on the inference of Spartan random fields."""

from spartan.experiments.reproduction import reproduce

__all__ = ["reproduce"]

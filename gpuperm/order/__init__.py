"""The order model: exact inference, fitting, tuning and sampling."""

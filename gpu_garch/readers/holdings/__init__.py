"""Reads files of holdings, as brokers, custodians and fund managers export them."""

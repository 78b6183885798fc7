"""Meters and storage over Modbus. Vendor addresses, scales and signs live in device_profiles/."""

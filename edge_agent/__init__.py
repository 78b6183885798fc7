"""A Modbus edge agent that cuts a site's demand charge with its storage."""

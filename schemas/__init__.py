"""Every stored and published format: Avro schemas, and explicit codecs for the JSON documents."""

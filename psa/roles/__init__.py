"""An owner's run and the server's life: where files and sockets meet the protocol."""

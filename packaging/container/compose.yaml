services:
  relay:
    build:
      context: .
      dockerfile: Containerfile
    restart: unless-stopped
    # strfry and the console listen on the host's 127.0.0.1, where the proxy finds them.
    network_mode: host
    stop_grace_period: 15s
    volumes:
      - ./strfry.conf:/etc/strfry.conf:ro,z
      - ./charter.toml:/etc/charter/charter.toml:ro,z
      - events:/app/strfry-db
      - state:/var/lib/charter

volumes:
  events:
  state:

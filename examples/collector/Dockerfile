# NOT RUN in this project's tests. From the project's root:
#   docker build -f examples/collector/Dockerfile -t spancost-relay .
#   docker run --network host spancost-relay --forward http://127.0.0.1:5000
# The relay listens on loopback. To reach it across a container network, give it --http and --grpc addresses on that
# network, and set SPANCOST_RELAY_TOKEN.
FROM python:3.12-slim
COPY pyproject.toml README.md constraints.txt /build/
COPY pricing/NOTICES.md /build/pricing/
COPY src /build/src
RUN pip install --no-cache-dir -c /build/constraints.txt "/build[relay,postgres]" && rm -r /build
USER nobody
ENTRYPOINT ["spancost", "relay"]

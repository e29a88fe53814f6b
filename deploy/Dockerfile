# From the project's top folder: docker build --file deploy/Dockerfile --tag shardbook .
FROM python:3.11-bookworm AS build
COPY . /source
# This image has a C compiler, so the hot modules are compiled.
RUN python -m venv /opt/shardbook && /opt/shardbook/bin/pip install --no-cache-dir '/source[cluster]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/shardbook /opt/shardbook
RUN useradd --system --uid 10001 shardbook && install -d -o shardbook -m 700 /var/lib/shardbook
ENV PATH=/opt/shardbook/bin:$PATH
USER shardbook
VOLUME /var/lib/shardbook
EXPOSE 5555 5556 5557 8080
ENTRYPOINT ["shardbook"]
# These endpoints need a key first: docker run --volume ... shardbook keys add ACCOUNT --data /var/lib/shardbook
CMD ["serve", "--data", "/var/lib/shardbook", \
     "--orders", "tcp://0.0.0.0:5555", "--feed", "tcp://0.0.0.0:5556", "--http", "0.0.0.0:8080"]

FROM rust:1.94-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --home-dir /var/lib/sep sep \
    && install -d -o sep -m 700 /var/lib/sep
COPY --from=build /source/target/release/sep /usr/local/bin/sep
USER sep
EXPOSE 8470
HEALTHCHECK --interval=5s --start-period=5m CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8470/health/ready"]
ENTRYPOINT ["sep"]
CMD ["serve"]

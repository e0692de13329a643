ARG RUST_IMAGE=rust:1.95-trixie
ARG RUNTIME_IMAGE=debian:trixie-slim

FROM ${RUST_IMAGE} AS dependencies
RUN apt-get update \
    && apt-get install -y --no-install-recommends libopenblas-dev libsqlite3-dev libzstd-dev pkg-config \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /build
# Built against empty crates, so that this layer lasts until a manifest changes.
COPY Cargo.toml Cargo.lock ./
COPY crates/base/Cargo.toml crates/base/
COPY crates/core/Cargo.toml crates/core/
COPY crates/formats/Cargo.toml crates/formats/
COPY crates/impute/Cargo.toml crates/impute/
COPY crates/learners/Cargo.toml crates/learners/
COPY crates/linalg/Cargo.toml crates/linalg/build.rs crates/linalg/
COPY crates/solvers/Cargo.toml crates/solvers/
COPY .cargo .cargo
RUN for crate in . crates/*; do mkdir $crate/src && touch $crate/src/lib.rs; done \
    && mkdir benches && touch benches/kernels.rs && echo 'fn main() {}' > src/main.rs \
    && cargo build --release --locked

FROM dependencies AS build
COPY crates crates
COPY src src
RUN touch crates/*/src/lib.rs src/lib.rs src/main.rs && cargo build --release --locked

FROM ${RUNTIME_IMAGE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends libopenblas0-pthread libsqlite3-0 libzstd1 ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home matrec \
    && install -d -o matrec /data
COPY --from=build /build/target/release/matrec /usr/local/bin/
USER 10001
ENV MATREC_DATA_DIR=/data MATREC_LISTEN=0.0.0.0:8080 MATREC_PROBE_LISTEN=0.0.0.0:8080
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/${MATREC_LISTEN##*:} && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && head -n 1 <&3 | grep -q ' 200 '"]
ENTRYPOINT ["matrec"]
CMD ["serve"]

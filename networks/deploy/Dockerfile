# From the root of the repository:
#   docker build -f networks/deploy/Dockerfile --build-arg COMMIT=$(git rev-parse HEAD) -t missive .
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG COMMIT
RUN --mount=type=cache,target=/root/.cache/go-build \
    go build -trimpath -ldflags "-s -w -X github.com/cosmos/cosmos-sdk/version.Commit=$COMMIT" -o /missived ./cmd/missived

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates curl && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /data missive
COPY --from=build /missived /usr/local/bin/missived
USER missive
WORKDIR /data
VOLUME /data
ENTRYPOINT ["missived"]
CMD ["--help"]

# The builder needs Go and nothing else, not even a shell.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
ARG GOPROXY
ENV CGO_ENABLED=0
WORKDIR /out/data
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/out/bin/", "./cmd/..."]

# `pipit lab image` builds this stage too, from binaries that it compiles itself.
FROM scratch
COPY --from=build /out/bin /usr/local/bin
COPY --from=build --chown=65532:65532 /out/data /data
ENV PATH=/usr/local/bin
USER 65532:65532
EXPOSE 50001/udp
CMD ["pipit", "--help"]

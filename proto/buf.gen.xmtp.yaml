# The broadcast network's schemas use the standard runtime, which keeps unknown
# fields, with vtprotobuf's codecs for the hot paths.
version: v2
plugins:
  - local: protoc-gen-go
    out: .
  - local: protoc-gen-go-grpc
    out: .
  - local: protoc-gen-go-vtproto
    out: .
    opt: features=marshal+unmarshal+size

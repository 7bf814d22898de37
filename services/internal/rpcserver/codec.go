package rpcserver

import (
	"fmt"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Encoded makes the empty message m stand for wire, an encoding of its type,
// and returns it. The server sends those bytes as they are.
func Encoded[M proto.Message](m M, wire []byte) M {
	m.ProtoReflect().SetUnknown(wire)
	return m
}

// Codec is a gRPC codec that uses a message's generated vtprotobuf methods
// where it has them. Clients can use it too, with grpc.ForceCodecV2.
type Codec struct{}

// Name implements encoding.CodecV2.
func (Codec) Name() string { return "proto" }

// Marshal implements encoding.CodecV2.
func (Codec) Marshal(v any) (mem.BufferSlice, error) {
	if ready, ok := v.(mem.BufferSlice); ok {
		return ready, nil
	}
	wire, err := marshal(v)
	return mem.BufferSlice{mem.SliceBuffer(wire)}, err
}

// Unmarshal implements encoding.CodecV2.
func (Codec) Unmarshal(data mem.BufferSlice, v any) error {
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	return unmarshal(buffer.ReadOnlyData(), v)
}

type fastMessage interface {
	proto.Message
	SizeVT() int
	MarshalVT() ([]byte, error)
	UnmarshalVT([]byte) error
}

func asMessage(v any) (proto.Message, error) {
	switch m := v.(type) {
	case proto.Message:
		return m, nil
	case protoadapt.MessageV1:
		return protoadapt.MessageV2Of(m), nil
	default:
		return nil, fmt.Errorf("%T is not a protobuf message", v)
	}
}

func marshal(v any) ([]byte, error) {
	switch m := v.(type) {
	case fastMessage:
		if wire := m.ProtoReflect().GetUnknown(); len(wire) == m.SizeVT() {
			return wire, nil
		}
		return m.MarshalVT()
	case interface{ Marshal() ([]byte, error) }:
		return m.Marshal()
	}
	m, err := asMessage(v)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(m)
}

func unmarshal(wire []byte, v any) error {
	switch m := v.(type) {
	case fastMessage:
		return m.UnmarshalVT(wire)
	case interface{ Unmarshal([]byte) error }:
		return m.Unmarshal(wire)
	}
	m, err := asMessage(v)
	if err != nil {
		return err
	}
	return proto.Unmarshal(wire, m)
}

// countFields counts the fields that decoding wire would make, at every depth.
// What follows a malformed field counts at its worst: a lenient decoder may read on.
func countFields(wire []byte, desc protoreflect.MessageDescriptor, depth int) (count int) {
	const maxDepth = 32
	if depth > maxDepth {
		return maxFields + 1
	}
	for len(wire) > 0 && count <= maxFields {
		number, kind, tag := protowire.ConsumeTag(wire)
		if tag < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, kind, wire[tag:])
		if size < 0 {
			break
		}
		count++
		if field := desc.Fields().ByNumber(number); kind == protowire.BytesType && field != nil && field.Message() != nil {
			inner, _ := protowire.ConsumeBytes(wire[tag:])
			count += countFields(inner, field.Message(), depth+1)
		}
		wire = wire[tag+size:]
	}
	return count + len(wire)/2
}

package packet_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

func sample() packet.Packet {
	sender, _ := packet.AddressFromBytes(bytes.Repeat([]byte{0xaa}, 20))
	receiver, _ := packet.AddressFromBytes(bytes.Repeat([]byte{0xbb}, 32))
	return packet.New(packet.Header{Nonce: 0x0102, Path: packet.Path{SrcEID: 3, Sender: sender, DstEID: 4, Receiver: receiver}}, []byte("hi"))
}

func TestLayoutAndHashes(t *testing.T) {
	// The hash of nothing tells Keccak-256 from SHA3-256.
	require.Equal(t, "0xc5d2460186f7233c927e7db2dcc703c0e500b653ca82273b7bfad8045d85a470", packet.Keccak().String())

	header, err := packet.ParseHex("01" + "0000000000000102" + "00000003" + strings.Repeat("00", 12) + strings.Repeat("aa", 20) + "00000004" + strings.Repeat("bb", 32))
	require.NoError(t, err)
	p, guid := sample(), packet.Keccak(header[1:])
	require.Equal(t, bytes.Join([][]byte{header, guid[:], []byte("hi")}, nil), p.Bytes())
	require.Equal(t, packet.Keccak(header), p.Header.Hash())
	require.Equal(t, packet.Keccak(append(guid[:], "hi"...)), p.PayloadHash())
	require.Len(t, p.Header.Sender.Account(), 20)
	require.Len(t, p.Header.Receiver.Account(), 32)
}

func TestMalformedInput(t *testing.T) {
	encoded := sample().Bytes()
	_, err := packet.Decode(encoded[:packet.Overhead-1])
	require.ErrorIs(t, err, packet.ErrSize)
	_, err = packet.DecodeHeader(encoded)
	require.ErrorIs(t, err, packet.ErrSize)
	_, err = packet.AddressFromBytes(make([]byte, 21))
	require.ErrorIs(t, err, packet.ErrSize)
	_, err = packet.ParseHash("0xabcd")
	require.ErrorIs(t, err, packet.ErrSize)
	encoded[0] = 2
	_, err = packet.Decode(encoded)
	require.ErrorIs(t, err, packet.ErrVersion)
}

func FuzzDecode(f *testing.F) {
	f.Add(sample().Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := packet.Decode(data); err == nil {
			require.Equal(t, data, p.Bytes())
		}
	})
}

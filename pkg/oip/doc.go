// Package oip reads, writes and signs the messages of the OIP v0.5 Message
// Protocol.
//
// [Parse] checks the form that the specification fixes. Version 0.5 fixes no
// byte encoding and leaves several types to other pages, so the rest is
// Missive's own profile: the signing bytes, the asset and regulatory payloads,
// the registries and the condition language. [Message.CheckProfile] checks what
// a Missive chain asks beyond the specification. Nothing here does any I/O.
package oip

// Version is the only value of header.version that is accepted.
const Version = "0.5.0"

// Limits on the form of a message.
const (
	// MaxMessageBytes bounds a message in its canonical form.
	MaxMessageBytes = 64 << 10
	// MaxInputBytes bounds the text given to Parse, which may be indented.
	MaxInputBytes = 4 * MaxMessageBytes
	// MaxDepth bounds the nesting of objects and arrays.
	MaxDepth = 32
	// MaxListLength bounds every list that the protocol defines.
	MaxListLength = 256
	// MaxIDBytes bounds the identifier of a node, an asset or an authority.
	MaxIDBytes = 128
)

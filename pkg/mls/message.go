package mls

import "encoding/binary"

// ContentType says what a group message does.
type ContentType uint8

// The content types of RFC 9420 §6.
const (
	Application ContentType = 1
	Proposal    ContentType = 2
	Commit      ContentType = 3
)

const (
	formatPublic  = 1
	formatPrivate = 2

	senderMember            = 1
	senderExternal          = 2
	senderNewMemberProposal = 3
	senderNewMemberCommit   = 4
)

// Message is what a group message shows to those outside the group.
type Message struct {
	GroupID     []byte
	Epoch       uint64
	ContentType ContentType
	// SenderData and Ciphertext are encrypted, and nil in a public message.
	SenderData, Ciphertext []byte
}

// ParseMessage reads a private or public MLSMessage. It checks the layout to
// the last byte, because the XMTP SDK gives up on a whole page of messages
// when it cannot parse one of them.
func ParseMessage(b []byte) (Message, error) {
	r := reader{rest: b}
	r.version()
	format := r.number(2, "wire format")
	if format != formatPublic && format != formatPrivate {
		r.fail("wire format %d is neither a public nor a private message", format)
	}
	m := Message{GroupID: r.vector("group id"), Epoch: r.number(8, "epoch")}
	if format == formatPrivate {
		m.ContentType = r.contentType()
		r.vector("authenticated data")
		m.SenderData = r.vector("sender data")
		m.Ciphertext = r.vector("ciphertext")
	} else {
		m.ContentType = r.publicContent()
	}
	if err := r.finish(); err != nil {
		return Message{}, err
	}
	return m, nil
}

// Frame encodes m as a private message with no authenticated data.
func (m Message) Frame() []byte {
	b := append(make([]byte, 0, 32+len(m.GroupID)+len(m.SenderData)+len(m.Ciphertext)), 0, version, 0, formatPrivate)
	b = AppendVector(b, m.GroupID)
	b = binary.BigEndian.AppendUint64(b, m.Epoch)
	b = AppendVector(append(b, byte(m.ContentType), 0), m.SenderData)
	return AppendVector(b, m.Ciphertext)
}

func (r *reader) contentType() ContentType {
	t := ContentType(r.number(1, "content type"))
	if t < Application || t > Commit {
		r.fail("unknown content type %d", t)
	}
	return t
}

// publicContent reads a PublicMessage from its sender on (RFC 9420 §6.2).
func (r *reader) publicContent() ContentType {
	sender := r.number(1, "sender")
	switch sender {
	case senderMember, senderExternal:
		r.take(4, "sender")
	case senderNewMemberProposal, senderNewMemberCommit:
	default:
		r.fail("unknown sender type %d", sender)
	}
	r.vector("authenticated data")
	t := r.contentType()
	switch t {
	case Application:
		r.vector("application data")
	case Proposal:
		r.proposal()
	case Commit:
		r.commit()
	}
	r.vector("signature")
	if t == Commit {
		r.vector("confirmation tag")
	}
	if sender == senderMember {
		r.vector("membership tag")
	}
	return t
}

// proposal reads one of the proposals of RFC 9420 §12.1.
func (r *reader) proposal() {
	switch t := r.number(2, "proposal type"); t {
	case 1: // add
		r.keyPackage()
	case 2: // update
		r.leaf()
	case 3: // remove
		r.take(4, "removed leaf")
	case 4: // pre-shared key
		r.preSharedKey()
	case 5: // reinit
		r.vector("new group id")
		r.version()
		r.take(2, "cipher suite")
		r.extensions()
	case 6: // external init
		r.vector("KEM output")
	case 7: // group context extensions
		r.extensions()
	default:
		r.fail("unknown proposal type %d", t)
	}
}

func (r *reader) preSharedKey() {
	switch t := r.number(1, "pre-shared key type"); t {
	case 1: // external
		r.vector("pre-shared key id")
	case 2: // resumption
		r.take(1, "resumption usage")
		r.vector("resumed group id")
		r.take(8, "resumed epoch")
	default:
		r.fail("unknown pre-shared key type %d", t)
	}
	r.vector("pre-shared key nonce")
}

// commit reads the proposals and the update path of RFC 9420 §12.4.
func (r *reader) commit() {
	r.list("proposals", func(r *reader) {
		switch t := r.number(1, "proposal"); t {
		case 1:
			r.proposal()
		case 2:
			r.vector("proposal reference")
		default:
			r.fail("unknown way %d to name a proposal", t)
		}
	})
	switch present := r.number(1, "update path"); present {
	case 0:
	case 1:
		r.leaf()
		r.list("update path", func(r *reader) {
			r.vector("path key")
			r.list("path secrets", func(r *reader) {
				r.vector("KEM output")
				r.vector("path secret")
			})
		})
	default:
		r.fail("the update path is marked %d, neither absent nor present", present)
	}
}

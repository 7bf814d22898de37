package messaging

import (
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
)

// maxShown is the longest text that Summary.String spells out.
const maxShown = 4096

// Summary describes an envelope, for people and as JSON.
type Summary struct {
	Originator uint32          `json:"originator"`
	SequenceID uint64          `json:"sequence_id"`
	Time       time.Time       `json:"time"`
	Topic      string          `json:"topic"`
	Kind       string          `json:"kind"`
	DependsOn  envelope.Cursor `json:"depends_on,omitempty"`
	// Fee is in the fee units of x/payer.
	Fee    uint64 `json:"fee"`
	TxHash string `json:"tx_hash,omitempty"`
	// Text is the content of a group message that was framed and not encrypted.
	Text    string `json:"text,omitempty"`
	Payload []byte `json:"payload"`
}

// Summarize describes an envelope that a Client has returned.
func Summarize(o *envelope.Originator) Summary {
	c := o.Payer.Client
	s := Summary{
		Originator: o.NodeID, SequenceID: o.SequenceID, Time: o.Time().UTC(),
		Topic: c.Topic.String(), Kind: c.Kind.String(), DependsOn: c.DependsOn,
		Fee: o.BaseFee + o.CongestionFee, TxHash: fmt.Sprintf("%X", o.TxHash), Payload: c.Payload,
	}
	// Real ciphertext is all but never valid UTF-8.
	if m, err := mls.ParseMessage(c.Payload); err == nil && utf8.Valid(m.Ciphertext) {
		s.Text = string(m.Ciphertext)
	}
	return s
}

// String returns one line, in which the sender's text is quoted so that it cannot steer a terminal.
func (s Summary) String() string {
	content := fmt.Sprintf("%d bytes", len(s.Payload))
	if s.Text != "" && len(s.Text) <= maxShown {
		content = fmt.Sprintf("%q", s.Text)
	}
	return fmt.Sprintf("%s  %-9s %-8s %s", s.Time.Format("2006-01-02T15:04:05.000Z"), fmt.Sprintf("%d:%d", s.Originator, s.SequenceID), s.Kind, content)
}

package messaging

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/testutil/payloads"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func TestReaderChecksWhatItIsServed(t *testing.T) {
	group, now := payloads.Group("team"), time.Now()
	key := payloads.Key(100)
	header := func(originator uint32, sequenceID uint64, at time.Duration) envelope.Header {
		return envelope.Header{NodeID: originator, SequenceID: sequenceID, TimeNS: now.Add(at).UnixNano()}
	}
	message := payloads.Message(group, []byte("next"), nil)
	first := payloads.Originated(key, header(100, 5, 0), payloads.Message(group, []byte("first"), nil))
	stolen := payloads.Must(envelope.ParseOriginator(payloads.Must(envelope.Originate(key, header(100, 6, 0), payloads.Paid(key, 200, message)))))
	large := payloads.Commit(group, make([]byte, envelope.MaxChainBytes), nil)
	void := payloads.Must(envelope.ParseHeader(payloads.Must(envelope.Attest(key, header(0, 1, 0), nil, nil))))
	const delivered, skipped, refused = "delivered", "skipped", "refused"

	for name, c := range map[string]struct {
		next     *envelope.Originator
		want     string
		reported []misbehavior.Kind
	}{
		"later in the log":     {payloads.Originated(key, header(100, 9, 1), message), delivered, nil},
		"a commit":             {payloads.Originated(key, header(0, 1, 0), payloads.Commit(group, nil, nil)), delivered, nil},
		"a repeat":             {first, refused, nil},
		"earlier in the log":   {payloads.Originated(key, header(100, 4, 0), message), refused, nil},
		"another key":          {payloads.Originated(payloads.Key("other"), header(100, 6, 0), message), refused, nil},
		"another topic":        {payloads.Originated(key, header(100, 6, 0), payloads.Message(payloads.Group("other"), nil, nil)), refused, nil},
		"another target":       {stolen, skipped, []misbehavior.Kind{misbehavior.InvalidPayload}},
		"the same id":          {payloads.Originated(key, header(100, 5, 0), message), refused, []misbehavior.Kind{misbehavior.DuplicateSequenceID}},
		"an earlier time":      {payloads.Originated(key, header(100, 6, -1), message), delivered, []misbehavior.Kind{misbehavior.OutOfOrder}},
		"a future time":        {payloads.Originated(key, header(100, 6, time.Hour), message), delivered, []misbehavior.Kind{misbehavior.OutOfOrder}},
		"a body on its topic":  {payloads.Originated(key, header(100, 6, 0), large), refused, nil},
		"a void on a topic":    {void, refused, nil},
		"a large commit":       {payloads.Originated(key, header(0, 1, 0), large), delivered, nil},
		"a message as ordered": {payloads.Originated(key, header(0, 1, 0), message), refused, []misbehavior.Kind{misbehavior.BlockchainInconsistency}},
	} {
		var reported []misbehavior.Kind
		server := &node{Node: registrytypes.Node{Id: 100, PublicKey: payloads.PublicKey(key)}}
		client := &Client{
			cfg:   Config{OnReport: func(r *misbehavior.Report) { reported = append(reported, r.Type) }},
			nodes: []*node{server}, listed: now.Add(time.Hour), witness: newWitness(), slots: make(chan struct{}, maxReporting),
		}
		r := payloads.Must(client.newReader(Filter{Topics: []topic.Topic{group}}))
		require.NotNil(t, payloads.Must(r.accept(t.Context(), server, first.Proto())))

		switch o, err := r.accept(t.Context(), server, c.next.Proto()); c.want {
		case refused:
			require.ErrorIs(t, err, ErrBadAnswer, name)
			require.Equal(t, envelope.Cursor{100: 5}, r.cursor, name)
		default:
			require.NoError(t, err, name)
			require.Equal(t, c.want == delivered, o != nil, name)
			require.Equal(t, c.next.SequenceID, r.cursor[c.next.NodeID], name)
		}
		require.Equal(t, c.reported, reported, name)
		require.NoError(t, client.Close())
	}

	// A reader of whole logs passes over both.
	server := &node{Node: registrytypes.Node{Id: 100, PublicKey: payloads.PublicKey(key)}}
	client := &Client{nodes: []*node{server}, listed: now.Add(time.Hour), witness: newWitness()}
	r := payloads.Must(client.newReader(Filter{Originators: []uint32{0, 100}}))
	for _, o := range []*envelope.Originator{payloads.Originated(key, header(100, 6, 0), large), void} {
		require.Nil(t, payloads.Must(r.accept(t.Context(), server, o.Proto())))
	}
	require.Equal(t, envelope.Cursor{0: 1, 100: 6}, r.cursor)
}

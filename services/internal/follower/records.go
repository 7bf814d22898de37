package follower

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// A store has a record under one of these keys, which says whose it is.
var (
	KeyNode    = []byte("node/identity")
	KeyGateway = []byte("gateway/identity")
)

const prefixNewest, prefixDelays = "node/newest/", "node/delays/"

// The keys of a follower's records in the store.
var (
	keyRegistry  = []byte("node/registry")
	keyQuorums   = []byte("node/quorums")
	keyRetention = []byte("node/retention")
	keyRefilling = []byte("node/refilling")
	prefixGaps   = []byte("node/gaps/")
)

// ReadRecord decodes a JSON record into value, and reports whether it exists.
func ReadRecord(ctx context.Context, kv store.Records, key []byte, value any) (bool, error) {
	data, err := kv.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err == nil {
		err = json.Unmarshal(data, value)
	}
	if err != nil {
		return false, fmt.Errorf("read %s from the store: %w", key, err)
	}
	return true, nil
}

// WriteRecord stores value as JSON.
func WriteRecord(ctx context.Context, kv store.KV, key []byte, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return kv.Write(ctx, store.Pair{Key: key, Value: data})
}

// Stored returns a valid envelope of a node's log as the store keeps it. It
// shares only wire, which may wait in a subscriber's queue.
func Stored(h envelope.Header, p *envelope.Payer, payer common.Address, wire []byte) store.Envelope {
	row := store.Envelope{
		Originator: h.NodeID, Sequence: h.SequenceID, TimeNS: h.TimeNS, Expiry: expiryOf(h.TimeNS),
		Fee: h.BaseFee + h.CongestionFee, Size: uint32(len(p.Client.Bytes)), RetentionDays: p.RetentionDays,
		Payer: payer[:], Bytes: wire,
	}
	// A commit's body is on no topic. Readers get the commit once the chain has ordered it.
	if !p.Client.MayBeBody() {
		row.Topic = bytes.Clone(p.Client.Topic)
	}
	return row
}

// Doubted returns the record of Follower.Doubt, for a store on which no follower runs.
func Doubted() store.Pair { return store.Pair{Key: keyRefilling, Value: []byte("true")} }

// DigestOf names what a payer signed for this node.
func DigestOf(payer common.Address, client []byte) store.Digest {
	h := sha256.New()
	h.Write(payer[:])
	h.Write(client)
	var sum [sha256.Size]byte
	return store.Digest(h.Sum(sum[:0]))
}

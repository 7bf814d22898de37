package oip_test

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
)

func newKey(t *testing.T, nodeID string, keyType oip.KeyType) *oip.Key {
	seed := sha256.Sum256([]byte(nodeID))
	key, err := oip.NewKey(nodeID, keyType, seed[:])
	require.NoError(t, err)
	return key
}

func signingBytes(t *testing.T, m *oip.Message) []byte {
	content, err := m.SigningBytes()
	require.NoError(t, err)
	return content
}

func TestSigningBytesAreFixed(t *testing.T) {
	m := template(t, oip.TypeQuery)
	m.Header.MessageID, m.Header.Signature = someID, "0xabcd"
	m.AppendSlip(oip.SlipEntry{Stage: "edge", NodeID: "n", Timestamp: m.Header.Timestamp, Decision: oip.Object{}})
	require.Equal(t, "missive/oip/0.5.0/message\x00"+
		`{"header":{"messageId":"`+someID+`","messageType":"QUERY","routing":{"atomicity":"BEST_EFFORT","priority":"NORMAL",`+
		`"targetScope":{"targetChains":["hub-1"]},"ttlSeconds":10},"signatureType":"SINGLE","sourceChainId":"cosmos:hub-1",`+
		`"sourceNodeId":"issuer","timestamp":"2030-01-01T12:00:00Z","version":"0.5.0"},`+
		`"payload":{"queryType":"ASSET_STATE","targetIdentifier":"bond-1"}}`, string(signingBytes(t, m)))
}

func TestSingleSignatures(t *testing.T) {
	for _, keyType := range []oip.KeyType{oip.KeyEd25519, oip.KeyECDSA} {
		key, m := newKey(t, "issuer", keyType), template(t, oip.TypeQuery)
		require.NoError(t, key.Sign(m))
		node, signature := key.Node(), m.Header.Signature
		require.True(t, node.Verify(signingBytes(t, m), signature))
		require.False(t, newKey(t, "other", keyType).Node().Verify(signingBytes(t, m), signature))
		require.False(t, node.Verify(signingBytes(t, m), "0x"))
		require.False(t, node.Verify(signingBytes(t, m), signature+"00"))
		m.Header.Routing.TTLSeconds++
		require.False(t, node.Verify(signingBytes(t, m), signature))
		require.ErrorIs(t, newKey(t, "other", keyType).Sign(m), oip.ErrInvalidSignature)
	}
}

func TestThresholdSignatures(t *testing.T) {
	m := template(t, oip.TypeQuery)
	m.SetSigners("issuer", "b", "c")
	var nodes []oip.Node
	var shares []*oip.Message
	for _, id := range m.Header.SignerSet {
		key, share := newKey(t, id, oip.KeyEd25519), new(*m)
		require.NoError(t, key.Sign(share))
		nodes, shares = append(nodes, key.Node()), append(shares, share)
	}
	whole, err := oip.Aggregate(shares...)
	require.NoError(t, err)
	content, invalid := signingBytes(t, whole), oip.ErrInvalidThresholdSignature
	require.NoError(t, oip.VerifyThreshold(nodes, content, whole.Header.Signature))
	require.ErrorIs(t, oip.VerifyThreshold(nodes[:2], content, whole.Header.Signature), invalid)
	require.ErrorIs(t, oip.VerifyThreshold(nodes, content, shares[0].Header.Signature), invalid)
	require.ErrorIs(t, oip.VerifyThreshold(nodes, content[1:], whole.Header.Signature), invalid)
	require.ErrorIs(t, oip.VerifyThreshold(nil, content, "0xc0"+strings.Repeat("00", 95)), invalid)

	alias := nodes[0]
	alias.NodeID = "alias"
	require.ErrorContains(t, oip.VerifyThreshold([]oip.Node{nodes[0], alias}, content, whole.Header.Signature), "same key")

	_, err = oip.Aggregate(shares[:2]...)
	require.ErrorContains(t, err, "2 signed copies")
	_, err = oip.Aggregate(shares[0], shares[1], shares[1])
	require.ErrorContains(t, err, "repeats")
	shares[2].Header.Routing.TTLSeconds++
	_, err = oip.Aggregate(shares...)
	require.ErrorContains(t, err, "not the same message")
}

func TestThresholdFormNeedsEnoughDistinctSigners(t *testing.T) {
	for _, c := range []struct{ signers, threshold, path string }{
		{"", "1", "header.signerSet"},
		{`["a"]`, "", "header.threshold"},
		{`["a"]`, "0", "header.threshold"},
		{`["a"]`, "2", "header.signerSet"},
		{`["a","a"]`, "2", "header.signerSet[1]"},
	} {
		changes := edits{"header.signerSet": c.signers, "header.threshold": c.threshold}
		_, err := oip.Parse(edited(t, oip.TypeQuery, changes))
		require.NoError(t, err, "SINGLE ignores both fields")
		changes["header.signatureType"] = `"THRESHOLD"`
		_, err = oip.Parse(edited(t, oip.TypeQuery, changes))
		requireRefusal(t, err, oip.ErrInvalidThresholdSignature, c.path)
	}
}

func TestProofOfPossessionKeepsOutARogueKey(t *testing.T) {
	victim, attacker := newKey(t, "victim", oip.KeyEd25519).Node(), newKey(t, "issuer", oip.KeyEd25519)
	require.NoError(t, (&oip.Changes{Nodes: []oip.Node{victim, attacker.Node()}}).VerifyKeys())

	// The attacker's key less the victim's makes the pair's combined key the attacker's own.
	var own, other bls12381.G1
	require.NoError(t, own.SetBytes(oip.DecodeHex(attacker.Node().BLSPublicKey)))
	require.NoError(t, other.SetBytes(oip.DecodeHex(victim.BLSPublicKey)))
	other.Neg()
	own.Add(&own, &other)
	rogue := attacker.Node()
	rogue.BLSPublicKey = oip.EncodeHex(own.BytesCompressed())
	m := template(t, oip.TypeQuery)
	m.SetSigners("issuer", "victim")
	require.NoError(t, attacker.Sign(m))
	require.NoError(t, oip.VerifyThreshold([]oip.Node{rogue, victim}, signingBytes(t, m), m.Header.Signature))

	copied := victim
	copied.NodeID = "copycat"
	for _, node := range []oip.Node{rogue, copied} {
		requireRefusal(t, (&oip.Changes{Nodes: []oip.Node{node}}).VerifyKeys(), oip.ErrInvalidThresholdSignature, "nodes[0].blsProof")
	}
}

func TestKeyFile(t *testing.T) {
	key, err := oip.GenerateKey("issuer", oip.KeyECDSA)
	require.NoError(t, err)
	data, err := key.Export()
	require.NoError(t, err)
	read, err := oip.ParseKey(data)
	require.NoError(t, err)
	require.Equal(t, key.Node(), read.Node())
	require.Equal(t, "the key of node issuer", fmt.Sprint(key))

	_, err = oip.ParseKey([]byte(strings.Replace(string(data), `"version": 1`, `"version": 2`, 1)))
	require.ErrorContains(t, err, "version 2")
	_, err = oip.ParseKey([]byte(strings.Replace(string(data), `"0x`, `"0xzz`, 1)))
	require.EqualError(t, err, "the seed must be 32 bytes of hex")
}

func TestAppendSlipLeavesCopiesAlone(t *testing.T) {
	m := template(t, oip.TypeQuery)
	m.Header.Routing.RoutingSlip = append(make([]oip.SlipEntry, 0, 4), oip.SlipEntry{Stage: "first"})
	other := *m
	m.AppendSlip(oip.SlipEntry{Stage: "mine"})
	other.AppendSlip(oip.SlipEntry{Stage: "theirs"})
	require.Equal(t, []oip.SlipEntry{{Stage: "first"}, {Stage: "mine"}}, m.Header.Routing.RoutingSlip)
}

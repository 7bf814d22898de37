package oip_test

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func (c chain) heartbeat(nodeID string) *oip.Message {
	return c.message(nodeID, must(oip.Template(oip.TypeHeartbeat, c.ID, bond)))
}

func aged(age time.Duration, ttl int64, m *oip.Message) *oip.Message {
	m.Header.Timestamp, m.Header.Routing.TTLSeconds = oip.NewTimestamp(m.Header.Timestamp.Time().Add(-age)), ttl
	return m
}

func TestSingleSignatureIsCheckedAgainstTheNodeRegistry(t *testing.T) {
	c := newChain(t)
	c.submit(c.heartbeat("issuer")) // Ed25519
	c.submit(c.heartbeat("agent"))  // ECDSA
	c.refuse(oip.ErrInvalidSourceAuthentication, c.heartbeat("stranger"))

	forged := sign(c.heartbeat("issuer"))
	forged.Header.SourceNodeID = "regulator"
	c.refuse(oip.ErrInvalidSignature, forged)
	changed := sign(c.action(oip.Freeze))
	terms(changed).Payload.Reason = "added later"
	c.refuse(oip.ErrInvalidSignature, changed)
	versioned := c.heartbeat("issuer")
	versioned.Header.Version = "v0.5.0"
	c.refuse(oip.ErrUnsupportedVersion, versioned)

	limited := node("watcher", "")
	limited.SourceChains, limited.MessageTypes = []string{"cosmos:hub-1"}, []oip.MessageType{oip.TypeHeartbeat}
	c.register(oip.Changes{Nodes: []oip.Node{limited}})
	c.submit(c.heartbeat("watcher"))
	c.refuse(oip.ErrNotAuthorized, c.sync("watcher", oip.InitialSync, newAsset("new")))
	elsewhere := c.heartbeat("watcher")
	elsewhere.Header.SourceChainID = "eip155:1"
	c.refuse(oip.ErrInvalidSourceAuthentication, elsewhere)
}

func TestSingleIgnoresSignerSetAndThreshold(t *testing.T) {
	c := newChain(t)
	m := c.heartbeat("issuer")
	m.Header.SignerSet, m.Header.Threshold = []string{"stranger", "stranger"}, new(int64(9))
	c.submit(m)

	// Nor do they count toward an authority's own quorum.
	strict := authority("regulator", oip.LevelNational)
	strict.MinSigners = 2
	c.register(oip.Changes{Authorities: []oip.Authority{strict}})
	m = c.action(oip.Freeze)
	m.Header.SignerSet, m.Header.Threshold = []string{"regulator", "deputy"}, new(int64(2))
	c.refuse(oip.ErrNotAuthorized, m)
	m = c.action(oip.Freeze)
	m.SetSigners("regulator", "issuer")
	c.refuse(oip.ErrNotAuthorized, m)
	m = c.action(oip.Freeze)
	m.SetSigners("regulator", "deputy")
	require.Equal(t, oip.AckProcessed, c.submit(m).AckType)
}

func TestThresholdSignatureOnChain(t *testing.T) {
	c := newChain(t)
	signedBy := func(threshold int64, signers ...string) *oip.Message {
		m := c.heartbeat("regulator")
		m.SetSigners(signers...)
		m.Header.Threshold = &threshold
		return m
	}
	c.submit(signedBy(2, "regulator", "deputy", "issuer"))

	invalid := oip.ErrInvalidThresholdSignature
	c.refuse(invalid, signedBy(3, "regulator", "deputy"))
	c.refuse(invalid, signedBy(1, "regulator"))
	c.refuse(invalid, signedBy(1, "regulator", "deputy"))
	c.refuse(invalid, signedBy(2, "deputy", "issuer"))
	c.refuse(invalid, signedBy(2, "regulator", "stranger"))
	c.refuse(invalid, signedBy(2, "regulator", "watcher")) // registered with no BLS key
	oneShare := signedBy(2, "regulator", "deputy")
	require.NoError(t, keys["regulator"].Sign(oneShare))
	c.refuse(invalid, oneShare)

	unproven := keys["stranger"].Node()
	unproven.BLSProof = keys["issuer"].Node().BLSProof
	err := c.run(admin, must(types.NewMsgUpdateRegistry(admin.String(), oip.Changes{Nodes: []oip.Node{unproven}})))
	require.ErrorIs(t, err, types.Err(invalid))
}

func TestThresholdNeverFallsBackToSingle(t *testing.T) {
	c := newChain(t)
	m := sign(c.heartbeat("regulator"))
	m.SetSigners("regulator", "deputy")
	c.refuse(oip.ErrInvalidThresholdSignature, m)
}

func TestTTLIsTheLargerOfSenderAndAssetClass(t *testing.T) {
	c := newChain(t)
	ask := func(id string) *oip.Message {
		return c.message("issuer", &oip.Query{QueryType: oip.QueryLockStatus, TargetIdentifier: id})
	}
	c.submit(c.sync("issuer", oip.InitialSync, oip.Asset{AssetID: "fast", AssetClass: "HIGH_FREQUENCY"}))
	expired := oip.ErrMessageTTLExpired

	c.submit(aged(4*time.Second, 1, ask("fast")))
	c.refuse(expired, aged(6*time.Second, 1, ask("fast")))
	c.submit(aged(29*time.Second, 1, ask(bond)))
	c.refuse(expired, aged(31*time.Second, 1, ask(bond)))
	c.submit(aged(99*time.Second, 100, ask(bond)))
	c.refuse(expired, aged(101*time.Second, 100, ask(bond)))
	c.refuse(expired, aged(2*time.Second, 1, c.heartbeat("issuer")))
	c.submit(aged(599*time.Second, 1, c.action(oip.Freeze)))
	c.submit(aged(599*time.Second, 1, ask(bond))) // now a regulatory target

	c.submit(aged(-5*time.Second, 30, c.heartbeat("issuer")))
	c.refuse(oip.ErrTimestampInFuture, aged(-6*time.Second, 30, c.heartbeat("issuer")))
}

func TestExpiredMessageIsNeitherProcessedNorForwarded(t *testing.T) {
	s := newStar(t)
	s.hub.refuse(oip.ErrMessageTTLExpired, aged(601*time.Second, 600, s.hub.action(oip.Freeze, allChains...)))
	s.drain()
	s.requireStates(oip.Available)
	require.Empty(t, s.east.state().Participations)
}

func TestRepeatedMessageChangesNothing(t *testing.T) {
	c := newChain(t)
	freeze := c.action(oip.Freeze)
	first := c.submit(freeze)
	c.submit(c.action(oip.Recover))

	before := c.state()
	again := must(c.try(freeze))
	require.True(t, again.Duplicate)
	require.Equal(t, first, c.ack(again.Ack))
	require.Equal(t, before, c.state())

	other := c.heartbeat("issuer")
	other.Header.MessageID = freeze.Header.MessageID
	c.refuse(oip.ErrDeduplicationDetected, other)

	// By the time that the id is forgotten, the message has expired.
	c.pass(oip.ExpiryWindow + time.Minute)
	require.Empty(t, c.state().Receipts)
	require.Empty(t, c.state().Timers)
	c.refuse(oip.ErrMessageTTLExpired, freeze)
}

func TestMessageIDIsOpaque(t *testing.T) {
	c := newChain(t)
	// Neither their order nor what they have in common as UUIDs means anything.
	for _, id := range []string{
		"ffffffff-ffff-4fff-bfff-ffffffffffff", "00000000-0000-4000-8000-000000000000", "FFFFFFFF-FFFF-4FFF-BFFF-FFFFFFFFFFFF",
	} {
		m := c.heartbeat("issuer")
		m.Header.MessageID = id
		response := must(c.try(m))
		require.False(t, response.Duplicate)
		require.Equal(t, id, c.ack(response.Ack).AcknowledgedMessageID)
	}
}

func TestTargetsAreResolved(t *testing.T) {
	c := newChain(t)
	targeting := func(scope oip.TargetScope) *oip.Message {
		m := c.heartbeat("issuer")
		m.Header.Routing.TargetScope = scope
		return m
	}
	ethereum := "0x" + strings.Repeat("ab", 20)
	c.submit(targeting(oip.TargetScope{TargetAddresses: []string{"eth:" + ethereum, "east-1:" + alice.String()}}))
	c.refuse(oip.ErrUnknownChainShortName, targeting(oip.TargetScope{TargetAddresses: []string{"arb1:" + ethereum}}))
	c.refuse(oip.ErrInvalidAddressFormat, targeting(oip.TargetScope{TargetAddresses: []string{"hub-1:" + ethereum}}))
	c.refuse(oip.ErrWrongChain, targeting(oip.TargetScope{TargetChains: []string{"east-1"}}))
	c.refuse(oip.ErrUnknownChainShortName, c.action(oip.Freeze, "hub-1", "north-1"))
	c.refuse(oip.ErrChainNotSupported, c.action(oip.Freeze, "hub-1", "eth"))
	c.refuse(oip.ErrDeliveryFailed, c.action(oip.Freeze, "hub-1", "east-1")) // registered, but there is no route
}

func TestZKProofNeedsARegisteredVerifier(t *testing.T) {
	c := newChain(t, func(config *testchain.Config, _ *types.GenesisState) {
		config.Setup = func(a *app.App) {
			a.OIPKeeper.RegisterVerifier(oip.ProofGKR, func(_ sdk.Context, m *oip.Message) error {
				if m.Proof.ZKProof != "0x01" {
					return errors.New("wrong proof")
				}
				return nil
			})
		}
	})
	proven := func(proofType oip.ProofType, proof string) *oip.Message {
		m := c.heartbeat("issuer")
		m.Proof = &oip.Proof{ProofType: proofType, ZKProof: proof}
		return m
	}
	c.submit(proven(oip.ProofGKR, "0x01"))
	c.refuse(oip.ErrInvalidProof, proven(oip.ProofGKR, "0x02"))
	c.refuse(oip.ErrUnsupportedProof, proven(oip.ProofFull, "0x01"))
}

func TestAckIsNeverAnsweredButKeptForAudit(t *testing.T) {
	c := newChain(t)
	freeze, beat := c.action(oip.Freeze), c.heartbeat("issuer")
	c.submit(freeze)
	c.submit(beat)
	for _, acknowledged := range []*oip.Message{freeze, beat} {
		ack := c.message("issuer", &oip.Ack{AcknowledgedMessageID: acknowledged.Header.MessageID, AckType: oip.AckReceived})
		result := must(c.Deliver(alice, must(types.NewMsgSubmit(alice.String(), sign(ack)))))
		require.Empty(t, must(testchain.Events[*types.EventAck](result.Events)))
		require.Empty(t, c.receipt(ack).Ack)
	}
	require.Len(t, c.state().AuditAcks, 1)
	require.Equal(t, "issuer", c.roundOf(freeze).AuditAcks[0].NodeID)
	require.NoError(t, c.ExportImport())
}

func TestDryRunTellsRejectedFromFailed(t *testing.T) {
	c := newChain(t)
	rejected := c.dryRun(c.heartbeat("stranger"))
	require.Equal(t, oip.AckRejected, rejected.AckType)
	require.Equal(t, "INVALID_SOURCE_AUTHENTICATION", rejected.ResultCode)
	require.Equal(t, "header.sourceNodeId", rejected.ErrorDetails["field"])
	failed := c.dryRun(c.action(oip.Seize))
	require.Equal(t, oip.AckFailed, failed.AckType)
	require.Equal(t, "FREEZE_REQUIRED_BEFORE_SEIZE", failed.ResultCode)
	require.Equal(t, oip.AckProcessed, c.dryRun(c.action(oip.Freeze)).AckType)
	require.Equal(t, oip.Available, c.asset(bond).State)
}

func TestHeartbeatKeepsTheLatestAndExchangesCapabilities(t *testing.T) {
	c := newChain(t)
	latest, late := c.heartbeat("issuer"), aged(10*time.Second, 30, c.heartbeat("issuer"))
	latest.Payload.(*oip.Heartbeat).NodeStatus = oip.NodeDegraded
	require.True(t, oip.Equal(oip.FullCapabilities(), c.submit(latest).ResultData["capabilities"]))
	c.submit(late)
	beats := must(c.query().Heartbeats(t.Context(), &types.QueryHeartbeatsRequest{})).Heartbeats
	require.Len(t, beats, 1)
	requireJSON(t, beats[0].Json, latest.Payload)
	require.NoError(t, c.ExportImport())
}

func TestPrivilegedMessagesNeedTheRole(t *testing.T) {
	c := newChain(t)
	for _, msg := range []sdk.Msg{
		must(types.NewMsgUpdateRegistry(alice.String(), registries)),
		&types.MsgBindAsset{Signer: alice.String(), AssetID: bond, Denom: denom},
		&types.MsgUnbindAsset{Signer: alice.String(), AssetID: bond},
		&types.MsgAbortRound{Signer: alice.String()},
		&types.MsgResolveRound{Signer: alice.String()},
	} {
		require.ErrorIs(t, c.run(alice, msg), rolestypes.ErrUnauthorized)
	}
	require.NoError(t, c.Govern(&types.MsgUnbindAsset{Signer: app.Governance().String(), AssetID: bond}))
}

func TestDocumentedExamplesRun(t *testing.T) {
	c := newChain(t)
	seen := map[oip.MessageType]*oip.Ack{}
	for _, block := range regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(must(os.ReadFile("../../docs/oip.md")), -1) {
		m, err := oip.Parse(block[1])
		require.NoError(t, err)
		m.Header.Timestamp = oip.NewTimestamp(c.Network.Now())
		seen[m.Header.MessageType] = c.submit(m)
	}
	require.Len(t, seen, 7)
	requireJSON(t, `{"lockStatus":{"primary":"RESTRICTED"},"metadata":{"coupon":"4.25"}}`, seen[oip.TypeQuery].ResultData)
	require.Len(t, c.state().AuditAcks, 1)
	require.NoError(t, c.Replay())
	require.NoError(t, c.ExportImport())
}

func TestGenesisIsValidated(t *testing.T) {
	c := newChain(t)
	c.submit(c.action(oip.Freeze))
	require.NoError(t, c.state().Validate())
	for want, spoil := range map[string]func(*types.GenesisState){
		"minThreshold":   func(s *types.GenesisState) { s.Params.MinThreshold = 0 },
		"state hash":     func(s *types.GenesisState) { s.Documents[0].StateHash = "0x00" },
		"unknown asset":  func(s *types.GenesisState) { s.Regulations[0].AssetID = "other" },
		"bound twice":    func(s *types.GenesisState) { s.Bindings = append(s.Bindings, s.Bindings[0]) },
		"has no message": func(s *types.GenesisState) { s.RoundMessages = nil },
		"another id":     func(s *types.GenesisState) { s.Registry[0].EntryID = "other" },
	} {
		state := c.state()
		spoil(state)
		require.ErrorContains(t, state.Validate(), want)
	}
}

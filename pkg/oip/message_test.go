package oip_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
)

var (
	now      = time.Date(2030, time.January, 1, 12, 0, 0, 0, time.UTC)
	allTypes = oip.FullCapabilities().SupportedMessageTypes
)

const someID = "6f1c1a52-3c0e-4b7d-9a55-0d6c1f6f2a10"

func template(t testing.TB, messageType oip.MessageType) *oip.Message {
	payload, err := oip.Template(messageType, "hub-1", "bond-1")
	require.NoError(t, err)
	return oip.NewMessage("hub-1", "issuer", payload, now)
}

func encode(t testing.TB, v any) []byte {
	data, err := oip.Canonical(v)
	require.NoError(t, err)
	return data
}

// edits gives the JSON for some dot-paths. The empty text removes a field.
type edits map[string]string

func edited(t testing.TB, messageType oip.MessageType, changes edits) []byte {
	root, err := oip.ToObject(template(t, messageType))
	require.NoError(t, err)
	for path, text := range changes {
		names := strings.Split(path, ".")
		parent := root
		for _, name := range names[:len(names)-1] {
			parent = parent[name].(oip.Object)
		}
		if delete(parent, names[len(names)-1]); text != "" {
			parent[names[len(names)-1]] = json.RawMessage(text)
		}
	}
	data, err := json.Marshal(root)
	require.NoError(t, err)
	return data
}

func requireRefusal(t *testing.T, err error, code oip.Code, path string) {
	t.Helper()
	var refusal *oip.Error
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, code, refusal.Code, err.Error())
	require.Equal(t, path, refusal.Path, err.Error())
	require.NotContains(t, err.Error(), "\n")
}

func TestEveryTypeSurvivesARoundTrip(t *testing.T) {
	for _, messageType := range allTypes {
		data := encode(t, template(t, messageType))
		m, err := oip.Parse(data)
		require.NoError(t, err, messageType)
		require.NoError(t, m.CheckProfile(), messageType)
		require.Equal(t, string(data), string(encode(t, m)))
	}
}

func TestPayloadIsDispatchedStrictlyOnMessageType(t *testing.T) {
	for _, payloadType := range allTypes {
		for _, claimed := range allTypes {
			_, err := oip.Parse(edited(t, payloadType, edits{"header.messageType": `"` + string(claimed) + `"`}))
			if claimed == payloadType {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, oip.ErrInvalidPayloadFormat, "%s read as %s", payloadType, claimed)
			}
		}
	}
}

func TestVersionMustBeExact(t *testing.T) {
	for _, version := range []string{"v0.5.0", "0.5", "0.5.1", "0.6.0", ""} {
		// Another version may have other fields, so the version is what is reported.
		_, err := oip.Parse(edited(t, oip.TypeQuery, edits{"header.version": `"` + version + `"`, "header.messageId": ""}))
		requireRefusal(t, err, oip.ErrUnsupportedVersion, "header.version")
	}
}

func TestMalformedHeaderFieldsAreNamed(t *testing.T) {
	for path, values := range map[string][]string{
		"header":                       {"", "null", "[]"},
		"header.version":               {"", "5"},
		"header.messageId":             {"", `"42"`, `"6f1c1a52-3c0e-1b7d-9a55-0d6c1f6f2a10"`, `"6f1c1a52-3c0e-4b7d-7a55-0d6c1f6f2a10"`},
		"header.messageType":           {"", `"PING"`, `"query"`, "4"},
		"header.timestamp":             {`"2030-01-01T12:00:00"`, `"01/02/2030 12:00"`, `"2030-02-30T12:00:00Z"`, `"2030-01-01"`, "1893499200"},
		"header.sourceChainId":         {`"hub-1"`, `"EIP155:1"`, `"eip155:"`},
		"header.sourceNodeId":          {`""`, `"a\u0000b"`, `" a"`, `"` + strings.Repeat("n", 129) + `"`},
		"header.signatureType":         {`"MULTI"`},
		"header.signature":             {"", `"abcd"`, `"0xzz"`},
		"header.extra":                 {"1"},
		"header.routing":               {""},
		"header.routing.priority":      {`"URGENT"`, "0"},
		"header.routing.targetScope":   {"", "null"},
		"header.routing.atomicity":     {`"ATOMIC"`},
		"header.routing.ttlSeconds":    {"", "-1", "1.5", `"30"`, "1e300"},
		"header.routing.correlationId": {`"x"`, "null"},
	} {
		for _, value := range values {
			_, err := oip.Parse(edited(t, oip.TypeQuery, edits{path: value}))
			requireRefusal(t, err, oip.ErrInvalidHeaderFormat, path)
		}
	}
}

func TestMalformedPayloadFieldsAreNamed(t *testing.T) {
	const delta = `{"changedFields":[],"oldValues":{},"newValues":{}}`
	const vote = `{"voterOCID":"a","voterStake":"1e9","voteDirection":"FOR","voteSignature":"0x"}`
	const phase = `{"phase":"COMMIT","originalMessageId":"` + someID + `","chainId":"eip155:1"}`
	for _, c := range []struct {
		messageType oip.MessageType
		changes     edits
		path        string
	}{
		{oip.TypeStateSync, edits{"payload.syncType": `"INCREMENTAL_SYNC"`, "payload.delta": delta}, "payload.previousStateHash"},
		{oip.TypeStateSync, edits{"payload.syncType": `"INCREMENTAL_SYNC"`, "payload.previousStateHash": `"0x00"`}, "payload.delta"},
		{oip.TypeStateSync, edits{"payload.syncType": `"FULL_RESYNC"`, "payload.delta": delta}, "payload.delta"},
		{oip.TypeStateSync, edits{"payload.asset.assetId": ""}, "payload.asset.assetId"},
		{oip.TypeStateSync, edits{"payload.asset.metadata": `{"n":9007199254740993}`}, "payload.asset.metadata.n"},
		{oip.TypeRegulatoryAction, edits{"payload.payload.actionType": `"RELEASE"`}, "payload.payload.actionType"},
		{oip.TypeRegulatoryAction, edits{"payload.payload.actionType": `"CONFISCATE"`}, "payload.payload.destination"},
		{oip.TypeRegulatoryAction, edits{"payload.payload.actionType": `"RESTRICT"`}, "payload.payload.restrictions"},
		{oip.TypeRegulatoryAction, edits{"payload.crossChainScope.targetChains": `[]`}, "payload.crossChainScope.targetChains"},
		{oip.TypeRegulatoryAction, edits{"payload.crossChainScope.targetChains": `["a","a"]`}, "payload.crossChainScope.targetChains[1]"},
		{oip.TypeRegulatoryAction, edits{"payload.crossChainScope.timeoutSeconds": `0`}, "payload.crossChainScope.timeoutSeconds"},
		{oip.TypeRegulatoryAction, edits{"payload.scheduledExecution": `{"executeAt":"2030-01-01T00:00:00Z"}`}, "payload.scheduledExecution.cancellationPolicy"},
		{oip.TypeRegulatoryAction, edits{"crossChainScope": `{"targetChains":["x"],"atomicity":"BEST_EFFORT","timeoutSeconds":1,"fallbackPolicy":"ABORT"}`}, "crossChainScope"},
		{oip.TypeLockManagement, edits{"payload.durationSeconds": ""}, "payload.durationSeconds"},
		{oip.TypeLockManagement, edits{"payload.operation": `"LOCK_RELEASE"`}, "payload.lockToken"},
		{oip.TypeLockManagement, edits{"payload.operation": `"LOCK_ESCALATE"`, "payload.lockToken": `"t"`}, "payload.newPrimaryState"},
		{oip.TypeQuery, edits{"payload.requestedFields": `["a",3]`}, "payload.requestedFields[1]"},
		{oip.TypeQuery, edits{"payload.permissionContext": `{"requestorOcid":"a"}`}, "payload.permissionContext.requestorOCID"},
		{oip.TypeQuery, edits{"payload.asOfTimestamp": `"yesterday"`}, "payload.asOfTimestamp"},
		{oip.TypeAck, edits{"payload.ackType": `"PHASE_REJECT"`}, "payload.phaseContext"},
		{oip.TypeAck, edits{"payload.ackType": `"PHASE_PREPARE_OK"`, "payload.phaseContext": phase}, "payload.phaseContext.phase"},
		{oip.TypeHeartbeat, edits{"payload.syncProgress.lagSeconds": `-0.5`}, "payload.syncProgress.lagSeconds"},
		{oip.TypeHeartbeat, edits{"payload.capabilities.supportedMessageTypes": `["ACK","NACK"]`}, "payload.capabilities.supportedMessageTypes[1]"},
		{oip.TypeGovernance, edits{"payload.proposalDetails": ""}, "payload.proposalDetails"},
		{oip.TypeGovernance, edits{"payload.governanceType": `"VOTE"`}, "payload.proposalId"},
		{oip.TypeGovernance, edits{"payload.governanceType": `"VOTE"`, "payload.vote": vote}, "payload.vote.voterStake"},
		{oip.TypeGovernance, edits{"payload.governanceType": `"EXECUTE"`}, "payload.executionDetails"},
		{oip.TypeQuery, edits{"proof": `{"proofType":"FULL","merkleProof":{"root":"r","leaf":"l","path":["a"],"pathDirections":[]}}`}, "proof.merkleProof.pathDirections"},
		{oip.TypeQuery, edits{"payload.odd\nname": "1"}, `payload."odd\nname"`},
	} {
		_, err := oip.Parse(edited(t, c.messageType, c.changes))
		requireRefusal(t, err, oip.ErrInvalidPayloadFormat, c.path)
	}
}

func TestEverySpellingThatTheSpecAllowsIsRead(t *testing.T) {
	for _, changes := range []edits{
		{"header.timestamp": `"2030-01-01T21:00:00.123456+09:00"`},
		{"header.messageId": `"` + strings.ToUpper(someID) + `"`},
		{"header.routing.ttlSeconds": "3.0e1"},
		{"header.routing.targetScope": "{}"},
		{"header.sourceChainId": `"eip155:42161"`, "payload.syncProgress.lagSeconds": "0.25"},
		{"header.routing.routingSlip": `[{"stage":"s","nodeId":"n","timestamp":"2030-01-01T00:00:00Z","decision":{"a":null},"mutations":{}}]`},
	} {
		_, err := oip.Parse(edited(t, oip.TypeHeartbeat, changes))
		require.NoError(t, err, changes)
	}
}

func TestEverySpellingOfAZoneGivesTheSameTime(t *testing.T) {
	for _, text := range []string{"12:00:00.5Z", "21:00:00.500+09:00", "21:00:00,5+0900", "07:00:00.5-05"} {
		m, err := oip.Parse(edited(t, oip.TypeQuery, edits{"header.timestamp": `"2030-01-01T` + text + `"`}))
		require.NoError(t, err)
		require.Equal(t, now.Add(500*time.Millisecond), m.Header.Timestamp.Time())
	}
}

func TestTimesMayBeBasicOrLackSeconds(t *testing.T) {
	for _, text := range []string{"2030-01-01T12:00Z", "20300101T120000Z", "20300101T2100+0900", "2030-01-01T12:00:00.000000000000Z"} {
		m, err := oip.Parse(edited(t, oip.TypeQuery, edits{"header.timestamp": `"` + text + `"`}))
		require.NoError(t, err)
		require.Equal(t, now, m.Header.Timestamp.Time())
	}
}

func TestPreemptNeedsCriticalPriority(t *testing.T) {
	_, err := oip.Parse(edited(t, oip.TypeLockManagement, edits{"payload.conflictPolicy": `"PREEMPT"`}))
	requireRefusal(t, err, oip.ErrCriticalNotAuthorized, "payload.conflictPolicy")
	_, err = oip.Parse(edited(t, oip.TypeLockManagement, edits{"payload.conflictPolicy": `"PREEMPT"`, "header.routing.priority": `"CRITICAL"`}))
	require.NoError(t, err)
}

func TestAddressesFollowERC3770(t *testing.T) {
	const path = "header.routing.targetScope.targetAddresses"
	for address, code := range map[string]oip.Code{
		"eth:0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed": "",
		"eth:0x5aaeb6053f3e94c9b9a09f33669435e7ef1beaed": "",
		"eth:0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAeD": oip.ErrInvalidAddressChecksum,
		"0x5aaeb6053f3e94c9b9a09f33669435e7ef1beaed":     oip.ErrInvalidAddressFormat,
		"eth:0x5a": oip.ErrInvalidAddressFormat,
		"":         oip.ErrInvalidAddressFormat,
	} {
		_, err := oip.Parse(edited(t, oip.TypeQuery, edits{path: `["` + address + `"]`}))
		if code == "" {
			require.NoError(t, err)
		} else {
			requireRefusal(t, err, code, path+"[0]")
		}
	}
}

func TestHostileJSONIsRefused(t *testing.T) {
	valid := string(encode(t, template(t, oip.TypeStateSync)))
	metadata := func(text string) string { return strings.Replace(valid, `"metadata":{}`, `"metadata":`+text, 1) }
	for _, c := range []struct {
		text string
		code oip.Code
		path string
	}{
		{"", oip.ErrInvalidJSON, ""},
		{"[]", oip.ErrInvalidJSON, ""},
		{valid + "{}", oip.ErrInvalidJSON, ""},
		{valid[:len(valid)-1], oip.ErrInvalidJSON, ""},
		{metadata(`{"a":1,"\u0061":2}`), oip.ErrInvalidJSON, "payload.asset.metadata.a"},
		{metadata("{\"a\":\"\xff\"}"), oip.ErrInvalidJSON, "payload.asset.metadata.a"},
		{metadata(`{"a":"\ud800"}`), oip.ErrInvalidJSON, "payload.asset.metadata.a"},
		{strings.Repeat("[", 100_000), oip.ErrMessageTooLarge, strings.Repeat("[0]", oip.MaxDepth)},
		{metadata(`{"a":"` + strings.Repeat("x", oip.MaxMessageBytes) + `"}`), oip.ErrMessageTooLarge, ""},
		{valid + strings.Repeat(" ", oip.MaxInputBytes), oip.ErrMessageTooLarge, ""},
	} {
		_, err := oip.Parse([]byte(c.text))
		requireRefusal(t, err, c.code, c.path)
	}
}

func TestCanonicalJSONFollowsRFC8785(t *testing.T) {
	// U+1F600 sorts before U+FB33 because names are compared as UTF-16.
	data, err := oip.Canonical(json.RawMessage(`{ "\ufb33": [1.50, 1e21, 1E-7, -0], "\ud83d\ude00": "<\u00e9\n\u001f\/", "a": null }`))
	require.NoError(t, err)
	require.Equal(t, "{\"a\":null,\"\U0001F600\":\"<\u00e9\\n\\u001f/\",\"\ufb33\":[1.5,1e+21,1e-7,0]}", string(data))
}

func TestProfileNamesWhatAChainWouldRefuse(t *testing.T) {
	const scope = `{"targetChains":["hub-1"],"atomicity":"BEST_EFFORT","timeoutSeconds":1,"fallbackPolicy":"ABORT"}`
	const delta = `{"changedFields":["a.b"],"oldValues":{"a":{"b":1}},"newValues":{"a":{"b":2}}}`
	incremental := edits{"payload.syncType": `"INCREMENTAL_SYNC"`, "payload.previousStateHash": `"0x00"`, "payload.delta": delta}
	slip := `[{"stage":"s","nodeId":"n","timestamp":"2030-01-01T00:00:00Z","decision":{"pad":"` + strings.Repeat("x", oip.MaxSlipBytes) + `"}}]`
	for _, c := range []struct {
		messageType oip.MessageType
		changes     edits
		code        oip.Code
		path        string
	}{
		{oip.TypeQuery, edits{"header.routing.ttlSeconds": "604801"}, oip.ErrLimitExceeded, "header.routing.ttlSeconds"},
		{oip.TypeQuery, edits{"header.routing.routingSlip": slip}, oip.ErrMessageTooLarge, "header.routing.routingSlip"},
		{oip.TypeQuery, edits{"header.routing.targetScope.targetAssets": `["other"]`}, oip.ErrInvalidHeaderFormat, "header.routing.targetScope.targetAssets"},
		{oip.TypeQuery, edits{"proof": `{"proofType":"FULL"}`}, oip.ErrInvalidProof, "proof"},
		{oip.TypeQuery, edits{"crossChainScope": scope}, oip.ErrInvalidPayloadFormat, "crossChainScope"},
		{oip.TypeStateSync, edits{"header.sourceChainId": `"canton:main"`}, oip.ErrInvalidDriverAttestation, "payload.driverAttestation"},
		{oip.TypeStateSync, edits{"payload.syncType": `"INITIAL_SYNC"`, "payload.delta": delta}, oip.ErrInvalidPayloadFormat, "payload.delta"},
		{oip.TypeStateSync, incremental, oip.ErrInvalidPayloadFormat, "payload.delta.oldValues.a"},
		{oip.TypeRegulatoryAction, edits{"header.routing.atomicity": `"BEST_EFFORT"`}, oip.ErrInvalidPayloadFormat, "payload.crossChainScope.atomicity"},
		{oip.TypeGovernance, edits{"payload.proposalDetails.proposedChanges": `{"chains":[{}]}`}, oip.ErrInvalidPayloadFormat, "payload.proposalDetails.proposedChanges.chains[0].shortName"},
		{oip.TypeGovernance, edits{"payload.proposalDetails.proposalKind": `"PARAMETER_CHANGE"`}, oip.ErrInvalidPayloadFormat, "payload.proposalDetails.proposedChanges"},
	} {
		m, err := oip.Parse(edited(t, c.messageType, c.changes))
		require.NoError(t, err)
		requireRefusal(t, m.CheckProfile(), c.code, c.path)
	}
}

// FuzzParse checks that nothing accepted is lost or changed: a signature over
// the parsed message is a signature over the text that came in.
func FuzzParse(f *testing.F) {
	for _, messageType := range allTypes {
		f.Add(encode(f, template(f, messageType)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := oip.Parse(data)
		if err != nil {
			var refusal *oip.Error
			require.True(t, errors.As(err, &refusal), err)
			return
		}
		require.Equal(t, string(encode(t, json.RawMessage(data))), string(encode(t, m)))
		_, err = m.SigningBytes()
		require.NoError(t, err)
		if err := m.CheckProfile(); err != nil {
			require.NotEmpty(t, oip.CodeOf(err))
		}
	})
}

package endpoint_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// The recordings hold what LayerZero's contracts did for seeded inputs. These
// tests replay each step and compare the error and the state after it.

func readRecording(t *testing.T, name string, into any) {
	t.Helper()
	dir := os.Getenv("MISSIVE_VECTORS")
	if dir == "" {
		t.Skip("MISSIVE_VECTORS is unset, so there are no recordings to replay")
	}
	data, err := os.ReadFile(filepath.Join(dir, "layerzero", name+".json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, into))
}

// recordedErrors gives each recorded result the registered error of the same meaning.
var recordedErrors = map[string]error{
	"NotOwner":    rolestypes.ErrUnauthorized,
	"AppReverted": types.ErrAppFailed,
	"Revert":      types.ErrTruncatedOptions,

	"LZ_Unauthorized":                 types.ErrUnauthorized,
	"LZ_InvalidNonce":                 types.ErrInvalidNonce,
	"LZ_PayloadHashNotFound":          types.ErrPayloadHashNotFound,
	"LZ_InvalidPayloadHash":           types.ErrInvalidPayloadHash,
	"LZ_PathNotInitializable":         types.ErrPathNotInitializable,
	"LZ_PathNotVerifiable":            types.ErrPathNotVerifiable,
	"LZ_InvalidReceiveLibrary":        types.ErrInvalidReceiveLibrary,
	"LZ_AlreadyRegistered":            types.ErrAlreadyRegistered,
	"LZ_OnlyRegisteredLib":            types.ErrUnknownLibrary,
	"LZ_OnlyRegisteredOrDefaultLib":   types.ErrUnknownLibraryChoice,
	"LZ_OnlySendLib":                  types.ErrNotSendLibrary,
	"LZ_OnlyReceiveLib":               types.ErrNotReceiveLibrary,
	"LZ_OnlyNonDefaultLib":            types.ErrGraceOnDefault,
	"LZ_UnsupportedEid":               types.ErrUnsupportedEID,
	"LZ_SameValue":                    types.ErrSameValue,
	"LZ_InvalidExpiry":                types.ErrInvalidExpiry,
	"LZ_DefaultSendLibUnavailable":    types.ErrNoSendLibrary,
	"LZ_DefaultReceiveLibUnavailable": types.ErrNoReceiveLibrary,

	"LZ_ULN_UnsupportedEid":              types.ErrUnsupportedEID,
	"LZ_ULN_AtLeastOneDVN":               types.ErrAtLeastOneDVN,
	"LZ_ULN_Unsorted":                    types.ErrUnsortedDVNs,
	"LZ_ULN_InvalidRequiredDVNCount":     types.ErrRequiredDVNCount,
	"LZ_ULN_InvalidOptionalDVNCount":     types.ErrOptionalDVNCount,
	"LZ_ULN_InvalidOptionalDVNThreshold": types.ErrOptionalDVNThreshold,
	"LZ_ULN_InvalidConfirmations":        types.ErrInvalidConfirmations,
	"LZ_ULN_Verifying":                   types.ErrVerifying,
	"LZ_ULN_InvalidPacketHeader":         types.ErrInvalidPacketHeader,
	"LZ_ULN_InvalidPacketVersion":        types.ErrInvalidPacketVersion,
	"LZ_ULN_InvalidEid":                  types.ErrInvalidEID,

	"LZ_ULN_InvalidWorkerOptions":                   types.ErrInvalidOptions,
	"LZ_ULN_InvalidWorkerId":                        types.ErrInvalidWorkerID,
	"LZ_ULN_UnsupportedOptionType":                  types.ErrUnsupportedOptionsType,
	"LZ_ULN_InvalidLegacyType1Option":               types.ErrInvalidType1Options,
	"LZ_ULN_InvalidLegacyType2Option":               types.ErrInvalidType2Options,
	"DVN_InvalidDVNOptions":                         types.ErrInvalidDVNOptions,
	"DVN_InvalidDVNIdx":                             types.ErrInvalidDVNIndex,
	"Error:SafeCast: value doesn't fit in 128 bits": types.ErrOptionOverflow,

	"SignatureError":       types.ErrInvalidSignatures,
	"DuplicatedSigner":     types.ErrDuplicateSigner,
	"SignerNotInCommittee": types.ErrSignerNotInCommittee,
}

func requireResult(t testing.TB, recorded string, err error, where string) {
	t.Helper()
	if recorded == "ok" || recorded == "NoError" {
		require.NoError(t, err, where)
		return
	}
	require.Contains(t, recordedErrors, recorded, where)
	require.ErrorIs(t, err, recordedErrors[recorded], where)
}

// step is a recorded array of mixed types.
type step []json.RawMessage

func (s step) into(t testing.TB, fields ...any) {
	t.Helper()
	require.Len(t, s, len(fields))
	for i, field := range fields {
		require.NoError(t, json.Unmarshal(s[i], field))
	}
}

func (s step) at(sequence, index int) string {
	return fmt.Sprintf("sequence %d, step %d: %.400s", sequence, index, must(json.Marshal(s)))
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = packet.ParseHex(string(text))
	return err
}

type recordedPath struct {
	SrcEID, DstEID   uint32
	Sender, Receiver string
}

func (p recordedPath) parse() packet.Path {
	return packet.Path{SrcEID: p.SrcEID, Sender: address(p.Sender), DstEID: p.DstEID, Receiver: address(p.Receiver)}
}

func TestRecordedChannel(t *testing.T) {
	var recording struct {
		Path     recordedPath
		Payloads []struct {
			GUID, A, B   hexBytes
			HashA, HashB string
		}
		Sequences [][]step
	}
	readRecording(t, "channel", &recording)
	require.NotEmpty(t, recording.Sequences)
	path := recording.Path.parse()
	receiver := types.FormatAddress(path.Receiver)
	callers := map[string]string{"app": receiver, "delegate": alice, "other": bob}
	// A library other than the app's, whose own DVN is satisfied just as easily.
	libraries := map[string]string{"lib": uln, "other": "other"}
	genesis := standardGenesis(path.DstEID, path.SrcEID, "east-1")
	genesis.Delegates = []types.Delegate{{App: receiver, Delegate: alice}}
	genesis.Libraries = append(genesis.Libraries, types.Library{Name: "other", Kind: types.KindULN, Side: types.SideReceive})
	genesis.Configs = append(genesis.Configs, types.LibraryConfig{Library: "other", Side: types.SideReceive, Eid: path.SrcEID, Uln: stack(1, dvns[:1], nil, 0)})

	b := newBench(t, receiver)
	for i, sequence := range recording.Sequences {
		b.reset(genesis)
		for j, s := range sequence {
			var op, arg, caller, result, slots string
			var nonce, inbound, lazy uint64
			s.into(t, &op, &nonce, &arg, &caller, &result, &inbound, &lazy, &slots)
			payload, header := recording.Payloads[nonce], packet.Header{Path: path, Nonce: nonce}
			hash := map[string]string{"a": payload.HashA, "b": payload.HashB, "-": packet.EmptyHash().String(), "N": packet.NilHash().String()}[arg]
			p := packet.Packet{Header: header, GUID: packet.Hash(payload.GUID), Message: map[string][]byte{"a": payload.A, "b": payload.B}[arg]}

			var err error
			b.app.receive = nil
			switch op {
			case "allow":
				b.app.refusePaths = nonce == 0
			case "verify":
				b.do(&types.MsgAttest{Dvn: dvns[0], Library: libraries[caller], Header: header.Bytes(), PayloadHash: hash, Confirmations: 1})
				err = b.try(&types.MsgCommit{Signer: executor, Commitment: types.Commitment{Library: libraries[caller], Header: header.Bytes(), PayloadHash: hash}})
			case "receiveRevert":
				b.app.receive = failing
				fallthrough
			case "receive":
				err = b.try(&types.MsgDeliver{Signer: callers[caller], Delivery: types.Delivery{Packet: p.Bytes()}})
			case "clear":
				err = b.try(&types.MsgClear{Signer: callers[caller], Packet: p.Bytes()})
			case "skip":
				err = b.try(&types.MsgSkip{Signer: callers[caller], Path: types.NewPath(path), Nonce: nonce})
			case "nilify":
				err = b.try(&types.MsgNilify{Signer: callers[caller], Path: types.NewPath(path), Nonce: nonce, PayloadHash: hash})
			case "burn":
				err = b.try(&types.MsgBurn{Signer: callers[caller], Path: types.NewPath(path), Nonce: nonce, PayloadHash: hash})
			default:
				t.Fatalf("unknown operation at %s", s.at(i, j))
			}
			requireResult(t, result, err, s.at(i, j))

			channel, got := b.channel(path), []byte(strings.Repeat("-", len(recording.Payloads)))
			for _, slot := range channel.Slots {
				payload := recording.Payloads[slot.Nonce]
				got[slot.Nonce] = map[string]byte{payload.HashA: 'a', payload.HashB: 'b', packet.NilHash().String(): 'N'}[slot.PayloadHash]
			}
			require.Equal(t, []any{inbound, lazy, slots}, []any{channel.InboundNonce, channel.LazyNonce, string(got)}, s.at(i, j))
		}
		b.roundTrip()
	}
}

func recordedDVN(n int64) string {
	if n == 0 {
		return numbered(0)
	}
	return numbered(0x1000 + n)
}

func recordedStack(t *testing.T, raw json.RawMessage) *types.UlnConfig {
	var fields step
	require.NoError(t, json.Unmarshal(raw, &fields))
	var config types.UlnConfig
	var confirmations string
	var required, optional []int64
	fields.into(t, &confirmations, &config.RequiredCount, &config.OptionalCount, &config.OptionalThreshold, &required, &optional)
	config.Confirmations = must(strconv.ParseUint(confirmations, 10, 64))
	for _, n := range required {
		config.RequiredDvns = append(config.RequiredDvns, recordedDVN(n))
	}
	for _, n := range optional {
		config.OptionalDvns = append(config.OptionalDvns, recordedDVN(n))
	}
	return &config
}

func TestRecordedULN(t *testing.T) {
	var recording struct {
		Path          recordedPath
		Header        hexBytes
		HeaderHash    string
		PayloadHashes map[string]string
		Cases         [][]step
	}
	readRecording(t, "uln", &recording)
	require.NotEmpty(t, recording.Cases)
	header := packet.Header{Path: recording.Path.parse(), Nonce: 1}
	require.Equal(t, []byte(recording.Header), header.Bytes())
	require.Equal(t, recording.HeaderHash, header.Hash().String())
	receiver, eid, hashes := receiverOf(header), header.SrcEID, recording.PayloadHashes

	b := newBench(t, receiver)
	requireResolved := func(recorded json.RawMessage, where string) {
		config := must(b.query().Config(t.Context(), &types.QueryConfigRequest{Library: uln, Side: types.SideReceive, Eid: eid, App: receiver}))
		if name := ""; json.Unmarshal(recorded, &name) == nil {
			require.Contains(t, recordedErrors, name, where)
			require.Contains(t, config.Problem, recordedErrors[name].Error(), where)
			return
		}
		require.Empty(t, config.Problem, where)
		require.Equal(t, recordedStack(t, recorded), config.Resolved.Uln, where)
	}
	for i, steps := range recording.Cases {
		b.reset(with(types.DefaultGenesis(), func(g *types.GenesisState) { g.Eid = header.DstEID }))
		chosen := false
		for j, s := range steps {
			var op, hash, result, slot, verifiable string
			var config, resolved json.RawMessage
			switch require.NoError(t, json.Unmarshal(s[0], &op)); op {
			case "default":
				s.into(t, &op, &config, &result, &resolved, &verifiable)
				err := b.try(&types.MsgSetDefaultConfig{Authority: admin, Library: uln, Side: types.SideReceive, Eid: eid, Uln: recordedStack(t, config)})
				requireResult(t, result, err, s.at(i, j))
				if err == nil && !chosen {
					chosen = true
					b.do(&types.MsgSetDefaultLibrary{Authority: admin, Side: types.SideReceive, Eid: eid, Library: uln})
				}
				requireResolved(resolved, s.at(i, j))
			case "app":
				s.into(t, &op, &config, &result, &resolved, &verifiable)
				err := b.try(&types.MsgSetConfig{Signer: receiver, Library: uln, Side: types.SideReceive, Eid: eid, Uln: recordedStack(t, config)})
				requireResult(t, result, err, s.at(i, j))
				requireResolved(resolved, s.at(i, j))
			case "attest":
				var dvn int64
				var confirmations json.Number
				s.into(t, &op, &dvn, &hash, &confirmations, &verifiable)
				b.do(&types.MsgAttest{
					Dvn: recordedDVN(dvn), Library: uln, Header: recording.Header, PayloadHash: hashes[hash],
					Confirmations: must(strconv.ParseUint(confirmations.String(), 10, 64)),
				})
			case "commit":
				var remaining []int64
				s.into(t, &op, &hash, &result, &slot, &remaining, &verifiable)
				err := b.try(&types.MsgCommit{Signer: executor, Commitment: types.Commitment{Library: uln, Header: recording.Header, PayloadHash: hashes[hash]}})
				requireResult(t, result, err, s.at(i, j))
				require.Equal(t, hashes[slot], b.status(header, "").PayloadHash, s.at(i, j))
				var want, got []string
				for _, n := range remaining {
					want = append(want, recordedDVN(n))
				}
				for _, attestation := range must(b.keeper.ExportGenesis(b.ctx)).Attestations {
					if attestation.PayloadHash == hashes[hash] {
						got = append(got, attestation.Dvn)
					}
				}
				require.ElementsMatch(t, want, got, s.at(i, j))
			default:
				t.Fatalf("unknown operation at %s", s.at(i, j))
			}

			got := ""
			for _, name := range []string{"a", "b"} {
				trial := *b
				trial.ctx, _ = b.ctx.CacheContext()
				if trial.try(&types.MsgCommit{Signer: executor, Commitment: types.Commitment{Library: uln, Header: recording.Header, PayloadHash: hashes[name]}}) == nil {
					got += name
				}
				if status := b.status(header, hashes[name]); len(status.Verifications) > 0 {
					require.Equal(t, strings.Contains(verifiable, name), status.Verifications[0].Quorum, s.at(i, j))
				}
			}
			require.Equal(t, verifiable, got, s.at(i, j))
		}
	}
}

func TestRecordedRegistry(t *testing.T) {
	var recording struct {
		EID         uint32
		StartHeight int64
		Sequences   [][]step
	}
	readRecording(t, "registry", &recording)
	require.NotEmpty(t, recording.Sequences)
	eid := recording.EID
	callers := map[string]string{"owner": admin, "app": module, "delegate": alice, "other": bob}
	sides := map[string]types.Side{"S": types.SideSend, "T": types.SideSend, "Q": types.SideReceive, "R": types.SideReceive, "U": types.SideReceive}
	names, letters := map[string]string{"B": types.LibraryBlocked}, map[string]string{types.LibraryBlocked: "B"}
	for _, letter := range strings.Split("STQRUX", "") {
		names[letter], letters[strings.ToLower(letter)] = strings.ToLower(letter), letter
	}
	genesis := &types.GenesisState{Eid: hubEID, Libraries: types.DefaultGenesis().Libraries[:1], Delegates: []types.Delegate{{App: module, Delegate: alice}}}

	b := newBench(t, module)
	// An Ultra Light Node supports the endpoints for which it has a default, and U is given none.
	register := func(caller, letter string) error {
		library := types.Library{Name: names[letter], Kind: types.KindULN, Side: types.SideBoth}
		if side, found := sides[letter]; found {
			library.Side = side
		}
		err := b.try(&types.MsgRegisterLibrary{Authority: caller, Library: library})
		for _, side := range []types.Side{types.SideSend, types.SideReceive} {
			if err == nil && letter != "U" && library.CheckSide(side) == nil {
				b.do(&types.MsgSetDefaultConfig{Authority: admin, Library: library.Name, Side: side, Eid: eid, Uln: stack(1, dvns[:1], nil, 0)})
			}
		}
		return err
	}
	for i, sequence := range recording.Sequences {
		b.reset(genesis)
		b.ctx = b.ctx.WithBlockHeight(recording.StartHeight)
		for j, s := range sequence {
			var op, letter, who, result, sendLibrary, receiveLibrary, valid string
			var n uint64
			var height int64
			s.into(t, &op, &letter, &n, &who, &result, &height, &sendLibrary, &receiveLibrary, &valid)
			caller, library := callers[who], names[letter]
			msg, isMsg := map[string]sdk.Msg{
				"defaultSend":    &types.MsgSetDefaultLibrary{Authority: caller, Side: types.SideSend, Eid: eid, Library: library},
				"defaultReceive": &types.MsgSetDefaultLibrary{Authority: caller, Side: types.SideReceive, Eid: eid, Library: library, GraceBlocks: n},
				"defaultTimeout": &types.MsgSetDefaultGrace{Authority: caller, Eid: eid, Library: library, Expiry: n},
				"send":           &types.MsgSetLibrary{Signer: caller, App: module, Side: types.SideSend, Eid: eid, Library: library},
				"receive":        &types.MsgSetLibrary{Signer: caller, App: module, Side: types.SideReceive, Eid: eid, Library: library, GraceBlocks: n},
				"timeout":        &types.MsgSetGrace{Signer: caller, App: module, Eid: eid, Library: library, Expiry: n},
			}[op]
			var err error
			switch {
			case isMsg:
				err = b.try(msg)
			case op == "register":
				err = register(caller, letter)
			case op == "advance":
				b.ctx = b.ctx.WithBlockHeight(b.ctx.BlockHeight() + int64(n))
			default:
				t.Fatalf("unknown operation at %s", s.at(i, j))
			}
			requireResult(t, result, err, s.at(i, j))

			state := must(b.query().App(t.Context(), &types.QueryAppRequest{App: module, Eid: eid}))
			mayVerify := []string{letters[state.ReceiveLibrary], letters[state.GraceLibrary]}
			slices.Sort(mayVerify)
			require.Equal(t, []any{height, sendLibrary, receiveLibrary, valid},
				[]any{b.ctx.BlockHeight(), letters[state.SendLibrary], letters[state.ReceiveLibrary], strings.Join(mayVerify, "")}, s.at(i, j))
		}
		b.roundTrip()
	}
}

package cli

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	instructionFileVersion = 1

	callHelp = `

CALL and its arguments are one of:
  add-signer SIGNER      remove-signer SIGNER    set-quorum N
  add-admin ACCOUNT      remove-admin ACCOUNT    withdraw ACCOUNT
  set-price CHAIN COIN|none                      attest PACKET CONFIRMATIONS`
)

// instructionFile passes from member to member. It spells the call out, so each can read what they sign.
type instructionFile struct {
	Version    int             `json:"version"`
	DVN        string          `json:"dvn"`
	EID        uint32          `json:"eid"`
	Expiration time.Time       `json:"expiration"`
	Call       json.RawMessage `json:"call"`
	Signatures string          `json:"signatures"`
}

func multisigAddressCmd() *cobra.Command {
	cmd := printCommand("address CREATOR NAME", "Print the address of a multisig DVN; this needs no node", func(in *input) string {
		in.check(types.ValidateName(in.arg(1)))
		return types.FormatAddress(types.MultisigAddress(in.address(in.arg(0)), in.arg(1)))
	})
	cmd.Example = "missived tx endpoint multisig address admin board"
	return cmd
}

func multisigCmd() *cobra.Command {
	draft := printCommand("draft DVN CALL ARGUMENT...", "Print an unsigned instruction for a multisig DVN", draftInstruction, priceFlags,
		func(f *pflag.FlagSet) {
			f.Duration("valid-for", 24*time.Hour, "how long the members have to sign and submit it")
		})
	draft.Long += callHelp
	return newGroup("multisig", "Run a DVN by a committee of keys",
		txCommand("create NAME QUORUM SIGNER...", "Create a multisig DVN; the same key and NAME give the same address on every chain", func(in *input) sdk.Msg {
			msg := &types.MsgCreateMultisig{Creator: in.signer(), Name: in.arg(0), Quorum: in.number32("QUORUM", in.arg(1)), Signers: in.args[2:]}
			for _, admin := range in.list("admins") {
				msg.Admins = append(msg.Admins, in.account(admin))
			}
			in.report = func([]byte) error {
				in.note("Created the DVN %s.", types.FormatAddress(types.MultisigAddress(in.address(msg.Creator), msg.Name)))
				return nil
			}
			return msg
		}, listFlag("admins", "the accounts that may submit instructions (default: you)")),
		printCommand("signer KEY", "Print the address under which a key is a member", func(in *input) string {
			if key := in.memberKey(in.arg(0)); key != nil {
				return crypto.PubkeyToAddress(key.PublicKey).Hex()
			}
			return ""
		}),
		multisigAddressCmd(),
		draft,
		printCommand("sign FILE KEY", "Print an instruction with one more signature; this needs no node", func(in *input) string {
			file, instruction := in.readInstruction(in.arg(0))
			if dvn, key := in.address(file.DVN), in.memberKey(in.arg(1)); in.err == nil {
				in.check(instruction.Sign(dvn, key))
			}
			file.Signatures = packet.FormatHex(instruction.Signatures)
			return in.formatInstruction(file)
		}),
		txCommand("submit FILE", "Run a signed instruction, as one of the DVN's admins", func(in *input) sdk.Msg {
			file, instruction := in.readInstruction(in.arg(0))
			in.report = func(encoded []byte) error {
				var res types.MsgInstructResponse
				if err := res.Unmarshal(encoded); err != nil || len(res.Outcomes) == 0 || res.Outcomes[0].Code == 0 {
					return err
				}
				return fmt.Errorf("the instruction was passed over: %w", res.Outcomes[0].Err())
			}
			return &types.MsgInstruct{Admin: in.signer(), Dvn: file.DVN, Instructions: []types.Instruction{instruction}}
		}),
		txCommand("recover-admin FILE", "Run a signed add-admin instruction, as anyone", func(in *input) sdk.Msg {
			file, instruction := in.readInstruction(in.arg(0))
			return &types.MsgRecoverAdmin{Signer: in.signer(), Dvn: file.DVN, Instruction: instruction}
		}),
	)
}

// printCommand returns a command that sends nothing and prints what run returns.
func printCommand(use, short string, run func(*input) string, setters ...flagSetter) *cobra.Command {
	cmd := newCommand(use, short)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		in := &input{cmd: cmd, client: clientCtx, args: args}
		if text := run(in); in.err == nil {
			_, in.err = fmt.Fprintln(cmd.OutOrStdout(), text)
		}
		return in.err
	}
	flags.AddKeyringFlags(cmd.Flags())
	cmd.Flags().String(flags.FlagNode, "", "the node's RPC URL (default: that of client.toml)")
	return addFlags(cmd, setters)
}

func draftInstruction(in *input) string {
	var call types.Call
	arguments := 1
	switch name, first := in.arg(1), in.arg(2); name {
	case "add-signer":
		call.AddSigner = in.member(first)
	case "remove-signer":
		call.RemoveSigner = in.member(first)
	case "set-quorum":
		call.SetQuorum = in.number32("the quorum", first)
	case "add-admin":
		call.AddAdmin = in.account(first)
	case "remove-admin":
		call.RemoveAdmin = in.account(first)
	case "withdraw":
		call.WithdrawTo = in.account(first)
	case "set-price":
		arguments, call.SetPrice = 2, &types.PriceCall{DstEid: in.eid(first), Price: in.price(in.arg(3))}
	case "attest":
		p := in.packet(first)
		arguments, call.Attest = 2, &types.AttestCall{
			Library: types.LibraryULN, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(), Confirmations: in.number64("CONFIRMATIONS", in.arg(3)),
		}
	default:
		in.failf("no call is named %.30q; --help lists them", name)
	}
	if len(in.args) != 2+arguments {
		in.failf("%s takes %d arguments, got %d", in.arg(1), arguments, len(in.args)-2)
	}
	if in.check(call.Validate()); in.err != nil {
		return ""
	}
	validFor, durationErr := in.cmd.Flags().GetDuration("valid-for")
	encoded, encodeErr := in.client.Codec.MarshalJSON(&call)
	in.check(errors.Join(durationErr, encodeErr))
	return in.formatInstruction(instructionFile{
		Version: instructionFileVersion, DVN: in.account(in.arg(0)), EID: in.info().Eid,
		Expiration: time.Now().Add(validFor).UTC().Truncate(time.Second), Call: encoded,
	})
}

func (in *input) member(text string) string {
	signer, err := types.ParseSigner(text)
	in.check(err)
	return signer.Hex()
}

func (in *input) formatInstruction(file instructionFile) string {
	encoded, err := json.MarshalIndent(file, "", "  ")
	in.check(err)
	return string(encoded)
}

func (in *input) readInstruction(path string) (file instructionFile, instruction types.Instruction) {
	text, err := textfile.Read(path)
	if err != nil {
		in.check(err)
		return file, instruction
	}
	var call types.Call
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	switch err = decoder.Decode(&file); {
	case file.Version > instructionFileVersion:
		err = fmt.Errorf("it has version %d, newer than this missived reads (%d)", file.Version, instructionFileVersion)
	case err != nil:
	case file.Call == nil || file.EID == 0 || file.Expiration.Unix() <= 0:
		err = errors.New("it needs an eid, an expiration and a call")
	default:
		err = in.client.Codec.UnmarshalJSON(file.Call, &call)
	}
	if err == nil {
		instruction, err = types.NewInstruction(file.EID, call, uint64(file.Expiration.Unix()))
	}
	if err == nil {
		instruction.Signatures, err = packet.ParseHex(file.Signatures)
	}
	if err != nil {
		in.failf("%s is no usable instruction: %w", path, err)
	}
	return file, instruction
}

// memberKey takes the secret out of the keyring, which can sign only SHA-256 digests itself.
func (in *input) memberKey(name string) *ecdsa.PrivateKey {
	record, err := in.client.Keyring.Key(name)
	if err != nil {
		in.failf("no key is named %.60q", name)
		return nil
	}
	if local := record.GetLocal(); local != nil {
		if secret, ok := local.PrivKey.GetCachedValue().(*secp256k1.PrivKey); ok {
			key, err := crypto.ToECDSA(secret.Key)
			in.check(err)
			return key
		}
	}
	in.failf("%s is not a secp256k1 key that this keyring holds", name)
	return nil
}

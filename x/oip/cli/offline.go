package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// OfflineCommands returns the commands of `missived oip` that need no chain and no home.
func OfflineCommands() []*cobra.Command {
	return []*cobra.Command{templateCommand(), validateCommand(), signCommand(), aggregateCommand(), keygenCommand(), nodeCommand(), charterCommand()}
}

func templateCommand() *cobra.Command {
	var chain, node, authority, asset, action, destination, fallback string
	var targets, holders, signers []string
	var timeout int64
	var critical bool
	cmd := &cobra.Command{
		Use:   "template TYPE",
		Short: "Print an unsigned message to edit",
		Long: `Print an unsigned message to edit. TYPE is STATE_SYNC, REGULATORY_ACTION,
LOCK_MANAGEMENT, QUERY, ACK, HEARTBEAT or GOVERNANCE. The defaults fit the local network.`,
		Example: "  missived oip template REGULATORY_ACTION --action FREEZE --targets hub-1,east-1,west-1",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			payload, err := oip.Template(oip.MessageType(constant(args[0])), chain, asset)
			if err != nil {
				return err
			}
			regulatory, isAction := payload.(*oip.RegulatoryAction)
			if node == "" && len(signers) > 0 {
				node = signers[0]
			}
			if node == "" {
				node = map[bool]string{true: "regulator", false: "issuer"}[isAction]
			}
			m := oip.NewMessage(chain, node, payload, time.Now())
			if isAction {
				setAction(&regulatory.Payload, oip.Action(constant(action)))
				regulatory.Payload.Destination = cmp.Or(destination, regulatory.Payload.Destination)
				// On the local network, the deputy speaks for the regulator.
				if authority != "" || node != "deputy" {
					regulatory.Payload.Authority.AuthorityID = cmp.Or(authority, node)
				}
				if len(targets) == 0 {
					targets = []string{chain}
				}
			}
			if len(targets) > 0 {
				m.SetScope(oip.CrossChainScope{
					TargetChains: targets, Atomicity: oip.AllOrNothing, TimeoutSeconds: timeout, FallbackPolicy: oip.FallbackPolicy(constant(fallback)),
				})
			}
			if critical {
				m.Header.Routing.Priority, m.Header.Routing.TTLSeconds = oip.PriorityCritical, oip.RecommendedTTL(payload, oip.PriorityCritical)
			}
			if len(holders) > 0 {
				m.SetHolders(holders...)
			}
			if len(signers) > 0 {
				m.SetSigners(signers...)
			}
			// Reading it back names any flag's value that does not fit.
			data, err := oip.Canonical(m)
			if err == nil {
				_, err = oip.Parse(data)
			}
			if err != nil {
				return err
			}
			if err := m.CheckProfile(); err != nil {
				return err
			}
			return printJSON(cmd, m)
		},
	}
	f := cmd.Flags()
	f.StringVar(&chain, "chain", "hub-1", "the chain that the message is submitted to")
	f.StringVar(&node, "node-id", "", `the sending node (default: the first signer, or "regulator" for an action, otherwise "issuer")`)
	f.StringVar(&authority, "authority", "", "the authority that an action is sent for (default: the one named like the node)")
	f.StringSliceVar(&holders, "holders", nil, "the accounts that an action is limited to, on all of its chains")
	f.StringVar(&destination, "destination", "", "the account that receives what CONFISCATE or LIQUIDATE takes")
	f.StringVar(&asset, "asset", "bond-1", "the asset that it is about")
	f.StringVar(&action, "action", string(oip.Freeze), "FREEZE, SEIZE, CONFISCATE, LIQUIDATE, RESTRICT or RECOVER")
	f.StringSliceVar(&targets, "targets", nil, "the chains that an action, a sync or a lock applies to, all or nothing")
	f.StringVar(&fallback, "fallback", string(oip.FallbackAbort), "what to do about a chain that does not answer: ABORT or RETRY")
	f.Int64Var(&timeout, "timeout", 60, "seconds to wait for a chain's answer")
	f.BoolVar(&critical, "critical", false, "give it CRITICAL priority")
	f.StringSliceVar(&signers, "signers", nil, "make it a THRESHOLD message that these nodes sign")
	return cmd
}

// constant lets "state-sync" stand for STATE_SYNC.
func constant(word string) string { return strings.ToUpper(strings.ReplaceAll(word, "-", "_")) }

func setAction(p *oip.RegulatoryPayload, action oip.Action) {
	p.ActionType = action
	switch action {
	case oip.Restrict:
		p.Restrictions = &oip.Restrictions{MaxAmount: "1000"}
	case oip.Confiscate, oip.Liquidate:
		p.Destination = "ADDRESS-THAT-RECEIVES-THE-TOKENS"
	}
}

func validateCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use:   "validate FILE",
		Short: "Check a message's form, the value of its signature aside",
		Long: `Check a message's form against OIP v0.5, the value of its signature aside. A failure
names the field. A valid message that a Missive chain would still refuse gets a warning.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := readMessage(cmd, args[0])
			if err != nil {
				return err
			}
			if err := checkForChain(m); err != nil {
				if strict {
					return inFile(args[0], err)
				}
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: a Missive chain would refuse it: %v\n", err)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "valid %s message %s\n", m.Header.MessageType, m.Header.MessageID)
			sync, ok := m.Payload.(*oip.StateSync)
			if !ok {
				return nil
			}
			hash, err := sync.Asset.StateHash()
			fmt.Fprintf(cmd.OutOrStdout(), "state hash of its asset: %s\n", hash)
			return err
		},
	}
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on a warning too")
	return cmd
}

// checkForChain runs every check of a chain that needs neither keys nor state.
func checkForChain(m *oip.Message) error {
	if err := m.CheckProfile(); err != nil {
		return err
	}
	if m.Proof != nil && m.Proof.MerkleProof != nil {
		if err := m.Proof.MerkleProof.Verify(); err != nil {
			return err
		}
	}
	switch p := m.Payload.(type) {
	case *oip.RegulatoryAction:
		if p.Payload.Destination != "" {
			if _, err := types.ParseAccount("payload.payload.destination", p.Payload.Destination); err != nil {
				return err
			}
		}
		if p.ScheduledExecution != nil {
			return oip.CheckConditions(p.ScheduledExecution.Conditions)
		}
	case *oip.Governance:
		if p.Proposes() {
			changes, err := p.ProposalDetails.Changes()
			if err == nil {
				_, err = types.DefaultParams().With(changes.Parameters)
			}
			if err == nil {
				err = changes.VerifyKeys()
			}
			return err
		}
	}
	return nil
}

func signCommand() *cobra.Command {
	var keyFile, driverFile string
	var renew bool
	cmd := &cobra.Command{
		Use:   "sign FILE --key KEYFILE",
		Short: "Sign a message and print it",
		Long: `Sign a message and print it. FILE may be - for standard input. For a THRESHOLD
message this is one node's share: each signer signs the same file, and "aggregate" joins them.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := readMessage(cmd, args[0])
			if err != nil {
				return err
			}
			key, err := readKey(keyFile)
			if err != nil {
				return err
			}
			if renew {
				m.Renew(time.Now())
			}
			if driverFile != "" {
				if err := attest(m, driverFile); err != nil {
					return err
				}
			}
			if err := key.Sign(m); err != nil {
				return inFile(args[0], err)
			}
			return printJSON(cmd, m)
		},
	}
	cmd.Flags().StringVar(&keyFile, "key", "", "the node's key file")
	cmd.Flags().StringVar(&driverFile, "driver-key", "", "first sign the sync's driverAttestation with this key file")
	cmd.Flags().BoolVar(&renew, "renew", false, "first give the message a new id and the present time")
	cobra.CheckErr(cmd.MarkFlagRequired("key"))
	return cmd
}

func attest(m *oip.Message, driverFile string) error {
	sync, ok := m.Payload.(*oip.StateSync)
	if !ok {
		return errors.New("--driver-key is only for a STATE_SYNC")
	}
	driver, err := readKey(driverFile)
	if err != nil {
		return err
	}
	return driver.Attest(sync)
}

func aggregateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "aggregate FILE...",
		Short: "Join the signers' copies of a THRESHOLD message and print the result",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			parts := make([]*oip.Message, len(args))
			for i, path := range args {
				if parts[i], err = readMessage(cmd, path); err != nil {
					return err
				}
			}
			whole, err := oip.Aggregate(parts...)
			if err != nil {
				return err
			}
			return printJSON(cmd, whole)
		},
	}
}

func keygenCommand() *cobra.Command {
	var keyType, authority string
	cmd := &cobra.Command{
		Use:   "keygen NODE-ID KEYFILE",
		Short: "Create a node's key file, and print its entry for the node registry",
		Args:  cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := oip.GenerateKey(args[0], oip.KeyType(constant(keyType)))
			if err != nil {
				return err
			}
			data, err := key.Export()
			if err != nil {
				return err
			}
			file, err := os.OpenFile(args[1], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return err
			}
			_, err = file.Write(data)
			if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
				return err
			}
			node := key.Node()
			node.AuthorityID = authority
			return printJSON(cmd, node)
		},
	}
	cmd.Flags().StringVar(&authority, "authority", "", "the authority that the node speaks for")
	cmd.Flags().StringVar(&keyType, "type", string(oip.KeyEd25519), "the key for SINGLE signatures: ED25519 or ECDSA_SECP256K1")
	return cmd
}

func nodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "node KEYFILE",
		Short: "Print a key file's entry for the node registry",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := readKey(args[0])
			if err != nil {
				return err
			}
			return printJSON(cmd, key.Node())
		},
	}
}

// SignVoteCommand returns `oip sign-vote`, which needs a client context for its keyring.
func SignVoteCommand() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "sign-vote FILE --from KEY",
		Short: "Sign the vote in a GOVERNANCE message with a staker's account key, and print it",
		Long: `Set voterOCID and voteSignature in a VOTE, for the chain of --home or --chain-id.
A node then signs the whole message with "sign".`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := readMessage(cmd, args[0])
			if err != nil {
				return err
			}
			p, ok := m.Payload.(*oip.Governance)
			if !ok || p.GovernanceType != oip.GovernanceVote {
				return inFile(args[0], errors.New("the message is not a GOVERNANCE VOTE"))
			}
			clientCtx := client.GetClientContextFromCmd(cmd)
			if clientCtx.ChainID == "" {
				return errors.New("a vote is for one chain: give --chain-id")
			}
			voter, name, _, err := client.GetFromFields(clientCtx, clientCtx.Keyring, from)
			if err != nil {
				return err
			}
			p.Vote.VoterOCID = voter.String()
			content, err := p.Vote.SigningBytes(clientCtx.ChainID, p.ProposalID)
			if err != nil {
				return err
			}
			signature, key, err := clientCtx.Keyring.Sign(name, content, signing.SignMode_SIGN_MODE_DIRECT)
			if err != nil {
				return err
			}
			p.Vote.VoteSignature = types.VoteSignature(key, signature)
			return printJSON(cmd, m)
		},
	}
	cmd.Flags().StringVar(&from, flags.FlagFrom, "", "the staker's key")
	cmd.Flags().String(flags.FlagChainID, "", "the chain that counts the vote")
	flags.AddKeyringFlags(cmd.Flags())
	cobra.CheckErr(cmd.MarkFlagRequired(flags.FlagFrom))
	return cmd
}
